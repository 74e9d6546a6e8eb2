// Which database, namespace and services a deploy binds. Each function edits the configuration in memory.
import { note } from "../output.ts";
import type { Account, DeployedWorker } from "./account.ts";
import type { Binding, Project, WorkerConfig } from "./wrangler.ts";

const DATABASE = "KEYWARD_DB";
const NAMESPACE = "KEYWARD_KV";
/** What wrangler.toml calls the database until someone changes it. */
const DEFAULT_DATABASE_NAME = "keyward";

const databaseIn = (worker: WorkerConfig): Binding | undefined =>
  worker.d1_databases?.find(({ binding }) => binding === DATABASE);
const namespaceIn = (worker: WorkerConfig): Binding | undefined =>
  worker.kv_namespaces?.find(({ binding }) => binding === NAMESPACE);

/** As wrangler names what it creates. */
const resourceName = (name: string, binding: string): string => `${name}-${binding.toLowerCase().replace("_", "-")}`;

/** The ids and the routes in wrangler.toml belong to the Worker that it names. Another name must not take them. */
export function detachFromConfiguredWorker({ config, worker }: Project, name: string): void {
  const ownDatabase = { database_id: undefined, database_name: resourceName(name, DATABASE) };
  Object.assign(databaseIn(worker) ?? {}, ownDatabase);
  Object.assign(namespaceIn(worker) ?? {}, { id: undefined });
  for (const part of [config, worker]) {
    if (part.route || part.routes?.length) note(`The routes in wrangler.toml are not given to ${name}.`);
    Object.assign(part, { route: undefined, routes: undefined });
  }
}

/** Whatever wrangler.toml leaves open stays as it is deployed. Wrangler itself would match by name, drop or reset it. */
export function keepDeployed({ config, worker }: Project, { bindings, onWorkersDev }: DeployedWorker): void {
  const deployed = (name: string) => bindings.find((binding) => binding.name === name);
  const [database, namespace] = [databaseIn(worker), namespaceIn(worker)];
  if (database && !database.database_id)
    database.database_id = deployed(DATABASE)?.database_id ?? deployed(DATABASE)?.id;
  if (namespace && !namespace.id) namespace.id = deployed(NAMESPACE)?.namespace_id;
  for (const { type, name, service, entrypoint } of bindings) {
    if (type !== "service" || worker.services?.some(({ binding }) => binding === name)) continue;
    worker.services = [...(worker.services ?? []), { binding: name, service, entrypoint }];
    note(`Keeping the service binding ${name}, which is not in wrangler.toml. To remove it, use the dashboard.`);
  }
  const namesRoutes = [worker, config].some(({ route, routes }) => route || routes?.length);
  // A Worker with no bindings is a placeholder that was made to hold secrets, and has never been served.
  const unset = (worker.workers_dev ?? config.workers_dev) === undefined;
  if (unset && deployed(DATABASE) && !namesRoutes) worker.workers_dev = onWorkersDev;
}

/** True when `name` was changed in wrangler.toml and `database_name` was not, in a project whose database exists. */
export async function wasRenamed(account: Account, { worker, name }: Project): Promise<boolean> {
  const database = databaseIn(worker);
  if (name === DEFAULT_DATABASE_NAME || database?.database_id) return false;
  return database?.database_name === DEFAULT_DATABASE_NAME && !!(await account.database(DEFAULT_DATABASE_NAME));
}

interface NewResources {
  name: string;
  d1Location?: string;
  confirm(consequence: string): Promise<void>;
}

async function bindDatabase(account: Account, database: Binding, { name, d1Location, confirm }: NewResources) {
  const ownName = resourceName(name, DATABASE);
  const configured = database.database_name ?? ownName;
  const databaseName = configured === DEFAULT_DATABASE_NAME && name !== configured ? ownName : configured;
  const existing = await account.database(databaseName);
  // An empty one with this Worker's name was left by a first deploy that failed.
  const isLeftOver = existing?.num_tables === 0 && [name, ownName].includes(databaseName);
  if (existing && !isLeftOver) {
    await confirm(
      `The database ${databaseName} already exists, and may be another deployment's. ${name} would share its keys. ` +
        "For a new database, choose another name or database_name.",
    );
  }
  const bound = existing ?? (d1Location ? await account.createDatabase(databaseName, d1Location) : undefined);
  Object.assign(database, { database_name: databaseName, database_id: bound?.uuid });
  return existing ? "existed" : "new";
}

/** Settles the bindings that still have no id. Wrangler creates those that are left without one. */
export async function bindNewResources(account: Account, { worker }: Project, wanted: NewResources): Promise<void> {
  const [database, namespace] = [databaseIn(worker), namespaceIn(worker)];
  const outcome = database && !database.database_id ? await bindDatabase(account, database, wanted) : "existed";
  if (wanted.d1Location && outcome === "existed") note("The database exists, so --d1-location does not move it.");
  if (namespace && !namespace.id) namespace.id = (await account.namespace(resourceName(wanted.name, NAMESPACE)))?.id;
}
