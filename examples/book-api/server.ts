// A small API with no security code of its own. `npm start` puts Keyward in front of it.
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { json } from "node:stream/consumers";

interface Book {
  id: number;
  title: string;
}

function send(response: ServerResponse, status: number, body: unknown): void {
  response.writeHead(status, { "content-type": "application/json" }).end(`${JSON.stringify(body)}\n`);
}

/** Who Keyward says is calling. */
function callerOf({ headers }: IncomingMessage): object {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => /^x-(keyward-|forwarded-for)/.test(name)));
}

async function readTitle(request: IncomingMessage): Promise<string | undefined> {
  const title: unknown = Object(await json(request).catch(() => undefined)).title;
  return typeof title === "string" && title !== "" ? title : undefined;
}

function streamClock(response: ServerResponse): void {
  response.writeHead(200, { "content-type": "text/event-stream" });
  const tick = () => response.write(`data: ${new Date().toISOString()}\n\n`);
  const timer = setInterval(tick, 1000);
  response.on("close", () => clearInterval(timer));
  tick();
}

export function createBookApi(): Server {
  const books: Book[] = [
    { id: 1, title: "Middlemarch" },
    { id: 2, title: "The Moonstone" },
  ];

  return createServer(async (request, response) => {
    const [path] = (request.url ?? "").split("?");
    const route = `${request.method === "HEAD" ? "GET" : request.method} ${path}`;
    const book = books.find(({ id }) => route === `GET /books/${id}`);
    if (book) return send(response, 200, book);
    if (route === "GET /books") return send(response, 200, books);
    if (route === "GET /me") return send(response, 200, callerOf(request));
    if (route === "GET /clock") return streamClock(response);
    if (route !== "POST /books") return send(response, 404, { error: "Try /books, /me or /clock." });
    const title = await readTitle(request);
    if (!title) return send(response, 400, { error: 'Send {"title": "..."}.' });
    books.push({ id: books.length + 1, title });
    send(response, 201, books.at(-1));
  });
}
