type Preference = "theme" | "project";

export const THEMES = ["system", "light", "dark"] as const;

// A browser that blocks storage throws. The console then only forgets.
export function recall(name: Preference): string | null {
  try {
    return localStorage.getItem(`strop.${name}`);
  } catch {
    return null;
  }
}

export function remember(name: Preference, value: string): void {
  try {
    localStorage.setItem(`strop.${name}`, value);
  } catch {
    return;
  }
}

export function applyTheme(theme: string | null): void {
  document.documentElement.dataset.theme = theme ?? "system";
}
