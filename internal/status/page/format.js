const whole = new Intl.NumberFormat("en-US");

// count is empty for a figure that the user may not read.
export const count = (n) => (n === undefined ? "" : whole.format(n));

export const plural = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;

export const rate = (n) => (n < 100 ? n.toFixed(1) : count(Math.round(n)));

export function bytes(n) {
  const power = Math.min(4, Math.floor(Math.log2(n || 1) / 10));
  return `${(n / 1024 ** power).toFixed(power ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

// time shortens an RFC 3339 time in UTC to so many digits of a second.
export function time(text, digits = 0) {
  const [, seconds, fraction = ""] = /^([^.Z]*)\.?(\d*)/.exec(text);
  return seconds.replace("T", " ") + (digits ? `.${fraction.padEnd(digits, "0").slice(0, digits)}` : "");
}
