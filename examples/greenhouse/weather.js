// A day that passes in 30 seconds, from 22 °C at night to 31 °C at noon.
const sun = Math.sin((2 * Math.PI * Date.now()) / 30_000);

({
  temperature: Math.round(10 * (26.5 + 4.5 * sun)) / 10,
  humidity: Math.round(65 - 12 * sun),
});
