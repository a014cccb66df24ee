/** Counts by group and name. */
export class Tally {
  groups = new Map();

  add(group, name) {
    if (!this.groups.has(group)) this.groups.set(group, new Map());
    this.groups.get(group).set(name, this.count(group, name) + 1);
  }

  count(group, name) {
    return this.groups.get(group)?.get(name) ?? 0;
  }

  line(group) {
    const counts = [...(this.groups.get(group) ?? [])].sort();
    const total = counts.reduce((sum, [, count]) => sum + count, 0);
    return `${group}: ${total}${total > 0 ? ` (${counts.map(([name, count]) => `${name} ${count}`).join(", ")})` : ""}`;
  }
}
