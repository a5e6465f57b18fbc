"""An aktor that needs nothing but an MQTT library. It counts the rings of each door."""

import json
import os
import queue
import time
import uuid
from urllib.parse import urlparse

import paho.mqtt.client as mqtt

ME = os.environ["TROUPE_ID"]
CONFIG = json.loads(os.environ["TROUPE_CONFIG"])
HEARTBEAT = int(os.environ.get("TROUPE_HEARTBEAT", 5000)) / 1000

requests, responses = queue.Queue(), queue.Queue()
client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2) if hasattr(mqtt, "CallbackAPIVersion") else mqtt.Client()


def send(topic, **payload):
    return client.publish(topic, json.dumps(payload), qos=1)


def call(address, name, **params):
    own = str(uuid.uuid4())
    send(f"{address}/:request/{name}", header={"id": own}, params=params)
    while (reply := responses.get(timeout=30))["request"]["header"]["id"] != own:
        pass
    if reply["response"]["status"] != "status.success":
        raise RuntimeError(reply["response"]["error"])
    return reply["response"]


def ring(door):
    rings = call("service/storage", "get", key=door).get("value", 0) + 1
    call("service/storage", "set", key=door, value=rings)
    send(f"{ME}/:event/chime", params={"door": door, "tune": CONFIG["tune"]})
    print(f"{door} has rung {rings} times")
    return {"rings": rings}


def answer(name, request):
    """A request with bad params must fail, and not end the process."""
    try:
        response = {"status": "status.success", **{"ring": ring, "stop": lambda timeout: {}}[name](**request["params"])}
    except Exception as error:
        response = {"status": "status.failure", "error": f"{name}: {error!r}"}
    return send(request["header"]["from"] + "/:response", request=request, response=response)


def on_message(_client, _data, message):
    kind = responses if message.topic == f"{ME}/:response" else requests
    kind.put({"name": message.topic.rsplit("/", 1)[1], **json.loads(message.payload)})


broker = urlparse(os.environ["TROUPE_MQTT"])
client.username_pw_set(ME, os.environ["TROUPE_TOKEN"])
client.on_connect = lambda *_: client.subscribe([(f"{ME}/:request/+", 1), (f"{ME}/:response", 1)])
client.on_subscribe = lambda *_: requests.put(None)
client.on_message = on_message
client.connect(broker.hostname, broker.port)
client.loop_start()

# The heartbeat comes from the loop that does the work, so a hang stops it.
requests.get()
due = 0
while True:
    if time.monotonic() >= due:
        send(f"{ME}/:event/status", params={"status": "status.online"})
        due = time.monotonic() + HEARTBEAT
    try:
        request = requests.get(timeout=max(due - time.monotonic(), 0))
    except queue.Empty:
        continue
    if request:
        name = request.pop("name")
        sent = answer(name, request)
        if name == "stop":
            sent.wait_for_publish()
            break
