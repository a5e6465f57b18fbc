// The rule's variables are globals here. While this fact lives the rule stays
// quiet, so its ttl is the time until a reminder.
Env.AddFact(`alerted/${bed}`, { alerted: bed, ttl: "30m" });

const problem = temperature > max ? `too hot, above ${max}` : `too cold, below ${min}`;
console.log(`ALERT: ${bed} at ${temperature} °C is ${problem} °C`);
