// The page's own scripts, which the bundle loads from beside itself.
declare module "*/http.js" {
  export function api<T>(method: string, url: string, body?: FormData | object): Promise<T>;
}

declare module "*/copies.js" {
  export function aside<T>(name: string): T | undefined;
  export function setAside(name: string, value?: unknown): void;
}
