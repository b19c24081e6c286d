from .analysis.analyse import analyse as analyse
from .analysis.data.stored_visit import open_session as open_session
from .analysis.motor.mep_table import read_meps as read_meps
from .analysis.power.estimate import power as power
from .exports.export import export as export
from .model.errors import FaultError as FaultError
from .model.errors import InputError as InputError
from .model.errors import ThetaLockError as ThetaLockError
from .replays.replay import ReplayedPulse as ReplayedPulse
from .replays.replay import replay as replay
from .store.session_file.reader import SessionFile as SessionFile

__version__: str
