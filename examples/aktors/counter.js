// Keeps a total, and when it was added to.
aktor.onRequest("add", ({ n }) => {
  if (typeof n !== "number") throw Object.assign(new Error("n must be a number"), { status: "status.failure.invalid" });
  const total = (aktor.storage.get("total") ?? 0) + n;
  aktor.storage.set("total", total);
  aktor.timeseries.append("added", n);
  return { total };
});

aktor.onRequest("hourly", () => ({ hours: aktor.timeseries.aggregate("added", { every: "1h" }) }));

aktor.timeseries.retain("added", "30d");
