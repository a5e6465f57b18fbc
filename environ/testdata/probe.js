// The twin of probe in fixture_test.go.
const { storage, timeseries, config } = aktor;
if (config.broken) throw new Error("broken on purpose");

const add = (n) => {
  const total = (storage.get("total") ?? 0) + n;
  storage.set("total", total);
  return { total };
};
const note = (entry) => storage.set("heard", [...(storage.get("heard") ?? []), entry]);

aktor.onRequest("add", ({ n }) => add(n));
aktor.onRequest("who", (_, header) => ({ id: aktor.id, token: aktor.token, from: header.from, version: config.version ?? "" }));
aktor.onRequest("get", ({ key }) => ({ value: storage.get(key) ?? null }));
aktor.onRequest("set", ({ key, value }) => (value === null ? storage.delete(key) : storage.set(key, value)));
aktor.onRequest("keys", ({ prefix }) => ({ keys: storage.keys(prefix) }));
aktor.onRequest("record", ({ time, value }) => timeseries.append("s", value, time));
aktor.onRequest("retain", ({ ms }) => timeseries.retain("s", ms));
aktor.onRequest("history", ({ from, every }) => ({
  times: timeseries.range("s", { from }).map((point) => point.time),
  means: timeseries.aggregate("s", { from, every }).map((bucket) => bucket.mean),
}));
aktor.onRequest("ask", async ({ address, name, params }) => ({ got: await aktor.request(address, name, params) }));
aktor.onRequest("send", ({ topic }) => {
  aktor.emit("sent", { topic });
  aktor.publish(topic, "hello");
});
aktor.onRequest("say", ({ text }) => console.log(text));
aktor.onRequest("throw", () => {
  throw new Error("bad params");
});
aktor.onRequest("crash", () => {
  setTimeout(() => {
    throw new Error("crashed on purpose");
  });
});
aktor.onRequest("hang", () => {
  for (;;);
});
aktor.onRequest("quit", () => aktor.stop());
aktor.onRequest("stop", ({ timeout }) => storage.set("stopped", timeout));

aktor.onEvent("ring", ({ n, poison }, header) => {
  if (poison) throw new Error("poisoned");
  note(`${header.from} ${n}`);
});
aktor.subscribe("probe/+", (payload, topic) => note(`${topic} ${payload}`));
