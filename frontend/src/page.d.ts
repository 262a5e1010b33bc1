// The page's own scripts, which the bundle loads from beside itself.
declare module "*/http.js" {
  export function api<T>(method: string, url: string, body?: FormData | object): Promise<T>;
}

declare module "*/copies.js" {
  export function aloneAmong(names: string[]): string[];
  export function changeAlone(before: string[], now: string[]): void;
}
