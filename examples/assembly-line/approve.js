const readings = Number(item.events.findLast((e) => e.event === "counted").details);
if (readings === 0) throw new Error("the file has no readings");

`${readings} readings, SHA-256 ${item.data.sha256.slice(0, 12)}`;
