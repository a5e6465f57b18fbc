// Turns a lamp on at motion, and off a while after the last.
const { lamp, seconds } = aktor.config;
let timer;

// The time is in storage, so the lamp goes off even if this aktor is restarted.
function offAt(time) {
  aktor.storage.set("off", time);
  clearTimeout(timer);
  timer = setTimeout(() => {
    aktor.storage.delete("off");
    aktor.publish(lamp, { state: "OFF" });
  }, time - Date.now());
}

const pending = aktor.storage.get("off");
if (pending) offAt(pending);

aktor.subscribe("+/motion", (reading, topic) => {
  if (!reading?.occupancy) return;
  aktor.publish(lamp, { state: "ON" });
  offAt(Date.now() + seconds * 1000);
  return aktor.request("counter", "add", { n: 1 }).then(
    ({ total }) => console.log(`motion on ${topic}; the counter is at ${total}`),
    (failure) => console.warn(failure.message),
  );
});
