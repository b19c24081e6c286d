"""A PsychoPy task that asks ThetaLock for one stimulus in each trial. Copy the class into yours.

    python task.py [--trials 10] [--no-window]

After the cross an arrow shows, and the subject presses that arrow key.
"""

import argparse
import json
import random
import time

import pylsl


class ThetaLock:
    def __init__(self, stream="MyTask", answers="ThetaLock-answers"):
        self._outlet = pylsl.StreamOutlet(
            pylsl.StreamInfo(stream, "Markers", 1, 0, "string", stream)
        )
        self._inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", answers)[0])
        self._inlet.open_stream()
        self._outlet.wait_for_consumers(pylsl.FOREVER)
        self.news = {"state": "waiting"}
        self.outcomes = {}  # by trial

    def say(self, **message):
        """It is stamped now, so call it right after the flip."""
        self._outlet.push_sample([json.dumps(message)])

    def listen(self):
        """Never waits, so it may be called in every frame."""
        for (text,) in self._inlet.pull_chunk()[0]:
            answer = json.loads(text)
            if "state" in answer:
                self.news = answer
            elif answer["status"] != "accepted":
                self.outcomes[answer["trial"]] = answer

    def await_ready(self):
        """Waits through arming and pauses. Returns whether the stage goes on."""
        self.listen()
        begun = bool(self.outcomes)
        while self.news["state"] != "ready" and not (begun and self.news["state"] == "ended"):
            time.sleep(0.02)
            self.listen()
        return self.news["state"] == "ready"


def run(trials, show, await_key):
    lock, trial, conditions = ThetaLock(), 0, []
    while trials and lock.await_ready():
        trial, trials = max(trial + 1, lock.news["next_trial"]), trials - 1
        listed = lock.news["conditions"]
        conditions = conditions or random.sample(listed, len(listed))
        side = random.choice(["left", "right"])
        show("+")
        lock.say(marker="cross", trial=trial)
        lock.say(ask=conditions.pop(), trial=trial, from_s=0.3, until_s=2.0, variant=side)
        give_up_s = time.perf_counter() + 5
        while trial not in lock.outcomes and time.perf_counter() < give_up_s:
            time.sleep(0.005)
            lock.listen()
        print(lock.outcomes.setdefault(trial, {"trial": trial, "status": "unanswered"}), flush=True)
        show("<" if side == "left" else ">")
        shown_s = time.perf_counter()
        lock.say(marker="arrow")
        key = await_key()  # None for a miss
        lock.say(response=key, correct=key == side, rt_s=time.perf_counter() - shown_s)
        show("")
        time.sleep(lock.news.get("min_interval_s", 0))
    lock.say(end=True)
    time.sleep(0.5)  # for the last messages to leave


def run_in_window(trials):
    from psychopy import event, visual

    window = visual.Window()
    text = visual.TextStim(window, height=0.3)

    def show(words):
        text.text = words
        text.draw()
        window.flip()

    run(trials, show, lambda: (event.waitKeys(1.5, ["left", "right"]) or [None])[0])
    window.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--no-window", action="store_true", help="print, and always answer left")
    options = parser.parse_args()
    if options.no_window:
        run(options.trials, print, lambda: "left")
    else:
        run_in_window(options.trials)
