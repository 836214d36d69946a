// Processes and sockets that end with their test.

import { spawn, type ChildProcessWithoutNullStreams } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer, type AddressInfo, type Server as Listener, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

import { expect } from "@playwright/test";

export class Machine {
  readonly home = mkdtempSync(join(tmpdir(), "strop-console-"));
  private readonly processes: Process[] = [];
  private readonly listeners: Listener[] = [];

  /** Runs a command line as a user would, with `strop` on the path. */
  run(line: string, variables: Record<string, string> = {}): Process {
    const strop = process.env.STROP;
    if (!strop) throw new Error("run these tests with scripts/console-test");
    const env = {
      HOME: this.home,
      ...variables,
      PATH: [dirname(strop), variables.PATH, process.env.PATH].filter(Boolean).join(":"),
    };
    const started = new Process(spawn("bash", ["-c", line], { cwd: this.home, env, detached: true }));
    this.processes.push(started);
    return started;
  }

  async serve(options = "--http 127.0.0.1:0"): Promise<Server> {
    const process = this.run(`strop serve --data-dir data --listen 127.0.0.1:0 ${options}`);
    const url = await process.says(/REST API +(\S+)\/api\/v1\n[^]*Next, in/);
    return new Server(process, url, readFileSync(join(this.home, "data/admin.token"), "utf8").trim());
  }

  /** Starts a service that sends back what it gets, and returns its port. */
  async echo(): Promise<number> {
    return this.host(createServer((socket) => socket.on("error", () => socket.destroy()).pipe(socket)));
  }

  /** Has a service listen on loopback, and returns its port. */
  async host(listener: Listener): Promise<number> {
    this.listeners.push(listener);
    return listen(listener);
  }

  /** Runs a command that must succeed, and returns its output. */
  async finish(line: string): Promise<string> {
    const process = this.run(line);
    const [status] = (await once(process.child, "close")) as unknown[];
    const output = await process.says(/([^]*)/);
    expect(status, output).toBe(0);
    return output;
  }

  /** Changes the server's database behind its back. */
  async sql(script: string): Promise<void> {
    writeFileSync(join(this.home, "script.sql"), script);
    const code = "sqlite3.connect('data/strop.db', 30).executescript(open('script.sql').read())";
    await this.finish(`python3 -c "import sqlite3; ${code}"`);
  }

  async close(): Promise<void> {
    await Promise.all(this.processes.map((process) => process.stop()));
    for (const listener of this.listeners) listener.close();
    rmSync(this.home, { recursive: true, force: true, maxRetries: 5 });
  }
}

export class Process {
  private output = "";
  readonly ended: Promise<unknown[]>;

  constructor(readonly child: ChildProcessWithoutNullStreams) {
    for (const stream of [child.stdout, child.stderr])
      stream.on("data", (text: Buffer) => (this.output += text.toString()));
    this.ended = once(child, "exit");
  }

  /** Waits for a match in the output, and returns its first group. */
  async says(pattern: RegExp): Promise<string> {
    await expect.poll(() => this.output, { intervals: [50] }).toMatch(pattern);
    return pattern.exec(this.output)?.[1] ?? "";
  }

  async stop(): Promise<void> {
    const { pid, exitCode, signalCode } = this.child;
    // It leads a process group of its own, with whatever the shell started.
    if (pid && exitCode === null && signalCode === null) process.kill(-pid, "SIGKILL");
    await this.ended;
  }
}

export class Server {
  constructor(
    readonly process: Process,
    readonly url: string,
    private readonly token: string,
  ) {}

  ownerLink(): Promise<string> {
    return this.process.says(/(http\S+set-password\S+)/);
  }

  /** Calls REST as the owner. A path without a slash in front is in the project `default`. */
  async api<T = Record<string, unknown>>(method: string, path: string, body?: object): Promise<T> {
    const response = await fetch(`${this.url}/api/v1${path.startsWith("/") ? path : `/projects/default/${path}`}`, {
      method,
      headers: { authorization: `Bearer ${this.token}`, "content-type": "application/json" },
      body: body && JSON.stringify(body),
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path}: ${text}`);
    return JSON.parse(text || "null") as T;
  }

  async ticket(order: object): Promise<string> {
    return (await this.api<{ ticket: string }>("POST", "tickets", order)).ticket;
  }
}

export async function freePort(): Promise<number> {
  const listener = createServer();
  const port = await listen(listener);
  await once(listener.close(), "close");
  return port;
}

export function dial(port: number): Socket {
  const socket = connect(port, "127.0.0.1");
  return socket.on("error", () => socket.destroy());
}

/** Whether random bytes come back whole before the connection ends. */
export function echoes(socket: Socket, size = 64): Promise<boolean> {
  const [sent, received] = [randomBytes(size), [] as Buffer[]];
  return new Promise((resolve) => {
    const finish = () => {
      socket.off("data", take).off("close", finish);
      resolve(Buffer.concat(received).equals(sent));
    };
    const take = (bytes: Buffer) => {
      received.push(bytes);
      if (Buffer.concat(received).length >= size) finish();
    };
    if (socket.destroyed) finish();
    else socket.on("data", take).on("close", finish).write(sent);
  });
}

export function identifier(number: number): string {
  return `I${number.toString(16).padStart(2, "0").repeat(32)}`;
}

async function listen(listener: Listener): Promise<number> {
  await once(listener.listen(0, "127.0.0.1"), "listening");
  return (listener.address() as AddressInfo).port;
}
