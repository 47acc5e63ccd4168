"""Dates in any order that is not ambiguous, and with any separators."""

from datetime import datetime, timedelta, timezone

import pytest
from reading import assert_samples, read, written

from ros_adaptive_observer.model.errors import InputError

LATE = datetime(2024, 3, 25, 23, 59, 58, 500_000, timezone.utc)


def dated(path, form, start=LATE, **options):
    def row(t, u, y):
        moment = start + timedelta(seconds=t)
        text = moment.strftime(form).format(ms=moment.microsecond // 1000, day=moment.day, month=moment.month)
        return f"{text};{u};{y}"

    return written(path / "log.csv", "when;u;y", row, **options)


FORMS = [
    *("%Y-%m-%d %H:%M:%S.%f", "%Y/%m/%d %H:%M:%S,%f", "%Y.%m.%d_%H.%M.%S.%f", "%Y_%m_%d_%H_%M_%S_%f"),
    *("%Y-%m-%d-%H-%M-%S-%f", "%Y %m %d %H %M %S.%f", "%Y:%m:%d %H:%M:%S.%f", "%Y-%d-%m %H:%M:%S.%f"),
    *(
        "%d/%m/%Y %H:%M:%S.%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%m-%Y %H:%M:%S:{ms:03}",
        "%m.%d.%Y, %H:%M:%S.%f",
    ),
    *(
        "{month}/{day}/%y %H:%M:%S.%f",
        "%d.%m.%y %H:%M:%S:{ms}",
        "%y-%m-%d %H:%M:%S.%f",
        "%y/%m/%d %H:%M:%S.%f",
    ),
    *("%d-%b-%Y %H:%M:%S.%f", "%d%b%Y:%H:%M:%S.%f", "%B %d, %Y at %H:%M:%S.%f", "%b {day}th %Y %H:%M:%S.%f"),
    *("%a %b %d %H:%M:%S.%f UTC %Y", "%a, %d %b %Y %H:%M:%S.%f +0000", "%d/%b/%y %H:%M:%S.%f GMT"),
    *("%H:%M:%S.%f %d/%m/%Y", "%I:%M:%S.%f %p, %m-%d-%Y", "%d. %m. %Y %H:%M:%S,%f", "%Y-%m-%dT%H%M%S.%fZ"),
    *(
        "%Y%m%dT%H%M%S.%fZ",
        "%Y%m%d_%H%M%S_%f",
        "%Y%m%d %H:%M:%S.%f",
        "%Y%m%d%H%M%S.%f",
        "%Y%m%d%H%M%S{ms:03}",
    ),
    *("%Y年%m月%d日 %H時%M分%S.%f秒", "%Y-%m-%d %Hh%Mm%S.%fs"),
]


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_its_moments(tmp_path, form):
    result = read(dated(tmp_path, form))
    assert_samples(result)
    assert result.origin + result.t[0] == LATE.timestamp()


@pytest.mark.parametrize(
    "form", ["%H:%M:%S:{ms:03}", "%H.%M.%S.%f", "{day}d %H:%M:%S.%f", "{day} days %H:%M:%S.%f"]
)
def test_times_without_a_date(tmp_path, form):
    assert_samples(read(dated(tmp_path, form)))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["%d/%m/%Y %H:%M:%S.%f", "%m/%d/%Y %H:%M:%S.%f", "%m.%d.%Y %H:%M:%S.%f"])
def test_a_midnight_far_down_the_table_settles_the_order(tmp_path, form):
    start, rows = (
        datetime(2024, 3, 4, 23, 59, 30, tzinfo=timezone.utc),
        [(k / 100, 1, k) for k in range(4000)],
    )
    result = read(dated(tmp_path, form, start, rows=rows))
    assert result.origin == start.timestamp() and result.t[-1] == 39.99


def test_a_date_that_fits_two_orders_is_refused_unless_they_agree(tmp_path):
    form = "%d/%m/%Y %H:%M:%S.%f"
    with pytest.raises(InputError, match=r"line 2.*may put the day or the month first"):
        read(dated(tmp_path, form, datetime(2024, 3, 4)))
    assert_samples(read(dated(tmp_path, form, datetime(2024, 3, 3))))


def test_a_date_that_does_not_exist_is_named(tmp_path):
    path = dated(tmp_path, "%Y-%m-%d %H:%M:%S.%f", datetime(2024, 1, 2))
    path.write_text(path.read_text().replace("2024-01-02 00:00:01.000", "2024-13-02 00:00:01.000"))
    with pytest.raises(InputError, match=r"line 102.*not a valid date"):
        read(path)


@pytest.mark.parametrize(
    "negative", ["-0:00:{0:05.2f}", "-1 day, 23:59:{1:05.2f}", "-1 days +23:59:{1:05.2f}"]
)
def test_a_negative_duration_as_excel_python_and_pandas_write_it(tmp_path, negative):
    def row(t, u, y):
        time = negative.format(1 - t, 59 + t) if t < 1 else f"0:00:{t - 1:05.2f}"
        return f"{time};{u};{y}"

    result = read(written(tmp_path / "log.csv", "t;u;y", row))
    assert_samples(result)
    assert result.t[0] == pytest.approx(-1)
