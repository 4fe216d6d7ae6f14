// Work that outlives a reload. It is kept for as long as the tab is open.

export const recall = (name) => JSON.parse(sessionStorage.getItem(`basketry-${name}`));

export function keep(name, value) {
  try {
    sessionStorage.setItem(`basketry-${name}`, JSON.stringify(value));
  } catch {
    // Too large to keep. An older version must not come back in its place.
    sessionStorage.removeItem(`basketry-${name}`);
  }
}
