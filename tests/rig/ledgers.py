"""The messages that the history is made from."""

DAY = 86_400
START = 20_000 * DAY


def object_message(id, action, sugar, label="apple", **context):
    measured = {"values": {"sugar": sugar}, "outside": []}
    return {"run": "one", "id": id, "label": label, "action": action, **measured, **context}


def status_message(second, batch=None, alarms=None, air=(), firings=()):
    return {
        "run": "one",
        "seq": second,
        "state": "running",
        "t_us": second * 10**6,
        "lines_sorted": second * 670,
        "lines_lost": 0,
        "paused": False,
        "rehearsal": [],
        "batch": batch,
        "alarms": alarms or {},
        "air": air,
        "actuator": {"firings": [max(0, count) for count in firings]},
    }
