aktor.onEvent("camera_motion", ({ frame }, header) => {
  const frames = [...(aktor.storage.get("frames") ?? []), frame].slice(-100);
  aktor.storage.set("frames", frames);
  aktor.emit("motion_logged", { camera: header.from, frame });
  console.log(`${header.from} saw motion in frame ${frame}`);
});

aktor.onRequest("frames", () => ({ frames: aktor.storage.get("frames") ?? [] }));
