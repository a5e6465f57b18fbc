// Lays the robots of an assembly line out in columns, from what their triggers wait for.

/** An edge leads from a robot to each whose trigger needs its event, with the `outcome` that is needed. */
export function edgesOf(robots) {
  return robots.flatMap((to) => ["success", "failure"].flatMap((outcome) =>
    robots.filter((from) => from !== to && to.trigger[outcome]?.includes(from.event)).map((from) => ({ from, to, outcome }))));
}

/** Returns each robot's `column` and `row`. A robot stands to the right of all that it waits for, but for a cycle. */
export function arrange(robots, edges) {
  const before = Map.groupBy(edges, (edge) => edge.to);
  const places = new Map();
  const heights = [];
  const entered = new Set();
  function place(robot) {
    if (entered.has(robot)) return places.get(robot);
    entered.add(robot);
    const earlier = (before.get(robot) ?? []).map((edge) => place(edge.from)).filter(Boolean);
    const column = Math.max(0, ...earlier.map((at) => at.column + 1));
    const row = Math.max(heights[column] ?? 0, earlier.length && Math.min(...earlier.map((at) => at.row)));
    heights[column] = row + 1;
    return places.set(robot, { column, row }).get(robot);
  }
  robots.forEach(place);
  return places;
}
