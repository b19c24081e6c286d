"""Dark and light colours. Widgets that paint themselves ask `colours()` each time."""

from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QApplication


@dataclass(frozen=True)
class Colours:
    window: str
    panel: str
    control: str
    line: str
    text: str
    muted: str
    trace: str
    accent: str
    on_accent: str
    good: str
    caution: str
    danger: str
    series: tuple[str, ...]  # for conditions, in the report's hues. They also differ by symbol


THEMES = {
    "dark": Colours(
        window="#14181d",
        panel="#1b2128",
        control="#2a323c",
        line="#39434f",
        text="#e3e8ee",
        muted="#97a3b1",
        trace="#a9b8c8",
        accent="#54b4f0",
        on_accent="#08131c",
        good="#5cc98e",
        caution="#f2b445",
        danger="#ff7566",
        series=("#3a9fe0", "#f5803a", "#2cc79b", "#e594c1", "#f2c14e", "#a6dbf7", "#b5b5b5"),
    ),
    "light": Colours(
        window="#eceff3",
        panel="#ffffff",
        control="#f7f9fb",
        line="#c3cbd5",
        text="#1a222b",
        muted="#586573",
        trace="#3f4f60",
        accent="#0b6bb0",
        on_accent="#ffffff",
        good="#147a45",
        caution="#a86400",
        danger="#c22e1e",
        series=("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"),
    ),
}
_STOP_RED = "#c62818"
_ARMED_AMBER = "#ffb020"
_TICKED_BLUE = "#1f7ec4"  # under a white tick, in either theme
_present = ["dark"]


def name() -> str:
    return _present[0]


def colours() -> Colours:
    return THEMES[name()]


def colour_of(name: str, coloured: list[str]) -> str:
    """Of a condition or arm, among a protocol's `coloured`. Any other name has the accent."""
    series = colours().series
    return series[coloured.index(name) % len(series)] if name in coloured else colours().accent


def faded(colour: str, opacity: float) -> QColor:
    result = QColor(colour)
    result.setAlphaF(opacity)
    return result


def apply(theme_name: str) -> None:
    application = QApplication.instance()
    assert isinstance(application, QApplication)
    _present[0] = theme_name
    application.setStyle("Fusion")
    font = application.font()
    font.setPixelSize(12)
    application.setFont(font)
    application.setPalette(_palette(colours()))
    application.setStyleSheet(_style_sheet(colours()))


def _palette(c: Colours) -> QPalette:
    role = QPalette.ColorRole
    palette = QPalette(QColor(c.control), QColor(c.window))
    for colour, roles in (
        (c.panel, (role.Base, role.ToolTipBase)),
        (c.window, (role.AlternateBase,)),
        (c.text, (role.WindowText, role.Text, role.ButtonText, role.ToolTipText)),
        (c.muted, (role.PlaceholderText,)),
        (c.line, (role.Mid,)),
        (c.accent, (role.Highlight, role.Link, role.Accent)),
        (c.on_accent, (role.HighlightedText,)),
    ):
        for each in roles:
            palette.setColor(each, QColor(colour))
    for each in (role.WindowText, role.Text, role.ButtonText):
        palette.setColor(QPalette.ColorGroup.Disabled, each, faded(c.muted, 0.6))
    return palette


def _style_sheet(c: Colours) -> str:
    """A widget picks its look with the property `look`."""
    dimmed = faded(c.muted, 0.6).name(QColor.NameFormat.HexArgb)
    tint = faded(c.caution, 0.12).name(QColor.NameFormat.HexArgb)
    tick = Path(str(resources.files("thetalock_resources") / "tick.svg")).as_posix()
    return f"""
    QFrame[look="panel"] {{ background: {c.panel}; border: 1px solid {c.line};
        border-radius: 4px; }}
    QLabel[look="muted"] {{ color: {c.muted}; }}
    QLabel[look="heading"] {{ color: {c.muted}; font-size: 11px; font-weight: bold; }}
    QCheckBox[look="heading"] {{ font-weight: bold; margin-top: 6px; }}
    QHeaderView::section {{ background: {c.panel}; color: {c.muted}; border: none;
        border-bottom: 1px solid {c.line}; padding: 3px 10px 3px 3px; }}
    QLabel[look="figure"] {{ font-size: 14px; font-weight: bold; }}
    QLabel[look="alarm"] {{ font-size: 14px; font-weight: bold; color: {c.caution}; }}
    QLabel[look="title"] {{ font-size: 24px; font-weight: bold; }}
    QLabel[look="prompt"] {{ font-size: 14px; }}
    QLabel[look="call"] {{ font-size: 22px; }}
    QLabel[look="caption"] {{ font-size: 14px; color: {c.muted}; }}
    QLabel[look="details"], QWidget[look="large"] {{ font-size: 14px; }}
    QLabel[look="caution"] {{ font-size: 14px; }}
    QFrame[look="cautions"] {{ background: {tint}; border: 2px solid {c.caution};
        border-radius: 4px; }}
    QListWidget[look="steps"]::item:selected {{ background: {c.accent}; color: {c.on_accent}; }}
    QLabel[look="error"] {{ color: {c.danger}; }}
    QLabel[look="warning"] {{ color: {c.caution}; }}
    QLabel[look="safe"], QLabel[look="armed"] {{
        font-size: 18px; font-weight: bold; border-radius: 4px;
        border: 2px solid {c.good}; color: {c.good}; }}
    QLabel[look="armed"] {{ border-color: {_ARMED_AMBER};
        background: {_ARMED_AMBER}; color: black; }}
    QLabel[look="fault"], QLabel[look="bench"] {{
        font-size: 13px; font-weight: bold; padding: 5px 10px; border-radius: 4px;
        background: {_STOP_RED}; color: white; }}
    QLabel[look="bench"] {{ background: {_ARMED_AMBER}; color: black; }}
    QPushButton {{
        background: {c.control}; border: 1px solid {c.line}; border-radius: 4px;
        padding: 5px 10px; }}
    QPushButton:hover, QPushButton:focus {{ border-color: {c.accent}; }}
    QPushButton[look="switch"] {{ padding: 2px 10px; }}
    QPushButton:pressed, QPushButton:checked {{ background: {c.line}; }}
    QPushButton[look="choice"] {{ font-size: 14px; padding: 9px 16px; }}
    QPushButton[look="primary"], QPushButton[look="arming"] {{
        background: {c.accent}; color: {c.on_accent}; border-color: {c.accent};
        font-size: 14px; font-weight: bold; padding: 9px 22px; }}
    QPushButton[look="arming"] {{ background: {_ARMED_AMBER};
        border-color: {_ARMED_AMBER}; color: black; }}
    QPushButton[look="stop"] {{
        background: {_STOP_RED}; color: white; border: none; font-size: 18px; font-weight: bold; }}
    QPushButton:disabled {{
        background: transparent; color: {dimmed}; border-color: {c.line}; }}
    QCheckBox::indicator, QAbstractItemView::indicator {{
        width: 11px; height: 11px; border: 1px solid {c.muted}; border-radius: 2px; }}
    QCheckBox::indicator:checked, QAbstractItemView::indicator:checked {{
        background: {_TICKED_BLUE}; border-color: {_TICKED_BLUE}; image: url("{tick}"); }}
    QCheckBox::indicator:checked:disabled {{ background: {c.muted}; border-color: {c.muted}; }}
    QFileDialog QToolButton {{ background: #dfe4ea; border-radius: 3px; padding: 2px; }}
    QTableWidget[look="summary"] {{ font-size: 15px; }}
    QTableWidget[look="summary"]::item {{ padding-right: 14px; }}
    QFrame[look="rule"] {{ background: {c.line}; }}
    QScrollArea[look="clear"], QScrollArea[look="clear"] > QWidget > QWidget[look="clear"] {{
        background: transparent; border: none; }}
    QRadioButton[look="answer"] {{ font-size: 14px; spacing: 0px; padding: 4px 9px;
        background: {c.control}; border: 1px solid {c.line}; border-radius: 4px; }}
    QRadioButton[look="answer"]::indicator {{ width: 0px; border: none; }}
    QRadioButton[look="answer"]:hover, QRadioButton[look="answer"]:focus {{
        border-color: {c.accent}; }}
    QRadioButton[look="answer"]:checked {{ background: {c.accent}; color: {c.on_accent}; }}
    QRadioButton::indicator {{
        width: 12px; height: 12px; border: 1px solid {c.muted}; border-radius: 7px; }}
    QRadioButton::indicator:checked {{ background: {c.accent}; border-color: {c.accent}; }}
    QLineEdit {{ border: 1px solid {c.line}; border-radius: 3px; padding: 3px; }}
    QLineEdit:focus {{ border-color: {c.accent}; }}
    QTabWidget::pane {{ border: 1px solid {c.line}; background: {c.panel}; }}
    QTabBar::tab {{ padding: 4px 14px; color: {c.muted}; border-bottom: 2px solid transparent; }}
    QTabBar::tab:selected {{ color: {c.text}; border-color: {c.accent}; }}
    QProgressBar {{ background: {c.line}; border: none; border-radius: 2px; text-align: center; }}
    QProgressBar::chunk {{ background: {c.accent}; border-radius: 2px; }}
    QToolTip {{ background: {c.control}; color: {c.text};
        border: 1px solid {c.line}; padding: 4px; }}
    """
