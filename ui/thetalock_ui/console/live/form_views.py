"""A form in the middle of the console, and what earlier forms said."""

from thetalock.session.steps.forms import EarlierForms, FormView
from thetalock_ui.console.forms import FormFields, scrolled_text
from thetalock_ui.console.live.step_views import StepView
from thetalock_ui.console.widgets import column


class FormPage(StepView):
    def __init__(self, view: FormView) -> None:
        super().__init__()
        self.title, self.fields = view.form.title.replace("&", "&&"), FormFields(view.form)
        view.typed = self.fields.typed
        self.setLayout(column(self.fields))


class EarlierFormsPage(StepView):
    title = "Earlier forms"

    def __init__(self, view: EarlierForms) -> None:
        super().__init__()
        self.setLayout(column(scrolled_text(view.texts)))
