// Written by `npm run openapi` from docs/openapi.json. Do not edit.

export interface Schemas {
  Problem: {
    type: string;
    title: string;
    status: number;
    code: "invalid_request" | "missing_key" | "invalid_key" | "expired_key" | "revoked_key" | "disabled_key" | "inactive_owner" | "https_required" | "ip_blocked" | "ip_banned" | "forbidden" | "not_found" | "conflict" | "too_large" | "rate_limited" | "quota_exceeded" | "bad_gateway" | "misconfigured" | "unavailable";
    detail: string;
    errors?: Array<{
      field: string;
      message: string;
    }>;
    /** The same detail and code, where LLM clients look for them. */
    error: {
      message: string;
      type: string;
      code: string;
    };
  };
  Whoami: {
    keyId: string | null;
    role: "Consumer" | "Curator" | "Administrator";
    scopes: Array<string>;
    ownerId: string;
    organizationId: string | null;
  };
  EphemeralKey: {
    ephemeralMasterKey: string;
    expiresAt: string;
    expiresInSeconds: number;
  };
  IssuedKey: {
    id: string;
    name: string;
    description: string | null;
    prefix: string;
    role: "Consumer" | "Curator" | "Administrator";
    scopes: Array<string>;
    ownerId: string;
    ownerName: string | null;
    createdBy: string;
    /** Null if the creator is gone, or is outside the caller's organization. */
    createdByName: string | null;
    organizationId: string | null;
    organizationName: string | null;
    meta: Record<string, unknown> | null;
    enabled: boolean;
    trusted: boolean;
    allowedIps: Array<string>;
    rateLimit: {
      limit: number;
      windowSeconds: number;
    } | null;
    quota: {
      limit: number;
      period: "day" | "month" | "total";
    } | null;
    expiresAt: string | null;
    lastUsedAt: string | null;
    revokedAt: string | null;
    createdAt: string;
    status: "active" | "disabled" | "expired" | "revoked";
    /** Settings that will not work as they seem to. Only when one key is created, edited or read. */
    warnings?: Array<string>;
    key: string;
  };
  Key: {
    id: string;
    name: string;
    description: string | null;
    prefix: string;
    role: "Consumer" | "Curator" | "Administrator";
    scopes: Array<string>;
    ownerId: string;
    ownerName: string | null;
    createdBy: string;
    /** Null if the creator is gone, or is outside the caller's organization. */
    createdByName: string | null;
    organizationId: string | null;
    organizationName: string | null;
    meta: Record<string, unknown> | null;
    enabled: boolean;
    trusted: boolean;
    allowedIps: Array<string>;
    rateLimit: {
      limit: number;
      windowSeconds: number;
    } | null;
    quota: {
      limit: number;
      period: "day" | "month" | "total";
    } | null;
    expiresAt: string | null;
    lastUsedAt: string | null;
    revokedAt: string | null;
    createdAt: string;
    status: "active" | "disabled" | "expired" | "revoked";
    /** Settings that will not work as they seem to. Only when one key is created, edited or read. */
    warnings?: Array<string>;
  };
  KeyUsage: {
    keyId: string;
    from: string;
    allowed: number;
    refused: number;
    hours: Array<{
      hour: string;
      allowed: number;
      refused: number;
    }>;
    quota: {
      limit: number;
      period: "day" | "month" | "total";
      used: number;
      remaining: number;
      resetsAt: string | null;
    } | null;
  };
  Profile: {
    id: string;
    name: string;
    role: "Consumer" | "Curator" | "Administrator";
    status: "active" | "inactive";
    externalId: string | null;
    grants: Array<string>;
    denies: Array<string>;
    effectiveScopes: Array<string>;
    createdAt: string;
  };
  RoleScopes: {
    role: "Consumer" | "Curator" | "Administrator";
    scopes: Array<string>;
  };
  Organization: {
    id: string;
    name: string;
    planId: string | null;
    externalId: string | null;
    meta: Record<string, unknown> | null;
    enabled: boolean;
    rateLimit: {
      limit: number;
      windowSeconds: number;
    } | null;
    quota: {
      limit: number;
      period: "day" | "month" | "total";
    } | null;
    createdAt: string;
  };
  Plan: {
    id: string;
    name: string;
    rateLimit: {
      limit: number;
      windowSeconds: number;
    };
    quota: {
      limit: number;
      period: "day" | "month" | "total";
    } | null;
    maxKeys: number | null;
  };
  Me: {
    keyId: string | null;
    name: string;
    expiresAt: string | null;
    organizationId: string | null;
    planId: string | null;
    /** The slower of the key's own and its organization's. */
    rateLimit: {
      limit: number;
      windowSeconds: number;
    } | null;
    /** Of the key's own and its organization's, the one with least left. */
    quota: {
      limit: number;
      period: "day" | "month" | "total";
      used: number;
      remaining: number;
      resetsAt: string | null;
    } | null;
    credits: number;
  };
  UsageLine: {
    organizationId: string;
    organizationName: string | null;
    externalId: string | null;
    /** With groupBy=day. */
    date?: string;
    /** With groupBy=key. */
    keyId?: string;
    requests: number;
    units: number;
  };
  OrganizationStanding: {
    organizationId: string;
    planId: string | null;
    planName: string | null;
    rateLimit: {
      limit: number;
      windowSeconds: number;
    } | null;
    quota: {
      limit: number;
      period: "day" | "month" | "total";
      used: number;
      remaining: number;
      resetsAt: string | null;
    } | null;
    credits: number;
    maxKeys: number | null;
  };
  CreditBalance: {
    credits: number;
  };
  SettledHold: {
    cost: number;
  };
  IpRule: {
    id: string;
    action: "allow" | "deny";
    cidr: string;
    description: string | null;
    enabled: boolean;
    createdAt: string;
  };
  Ban: {
    ip: string;
    bannedUntil: string;
    failedAttempts: number;
    source: string;
    reason: string;
  };
  SecuritySummary: {
    from: string;
    totals: {
      failures: number;
      throttled: number;
      blocked: number;
      bans: number;
    };
    activeBans: number;
    byHour: Array<{
      failures: number;
      throttled: number;
      blocked: number;
      bans: number;
      hour: string;
    }>;
    bySource: Array<{
      failures: number;
      throttled: number;
      blocked: number;
      bans: number;
      source: string;
    }>;
    byAddress: Array<{
      failures: number;
      throttled: number;
      blocked: number;
      bans: number;
      ip: string;
    }>;
  };
  AuditEntry: {
    id: string;
    at: string;
    action: string;
    actor: string;
    actorName: string | null;
    ip: string | null;
    target: string | null;
    details: Record<string, unknown>;
  };
  Policy: {
    limits?: Record<string, {
      limit: number;
      windowSeconds: number;
    }>;
    rules: Array<{
      path: string;
      description?: string;
      methods?: Array<"GET" | "HEAD" | "POST" | "PUT" | "PATCH" | "DELETE" | "OPTIONS" | "QUERY" | "TRACE" | "PURGE" | "SEARCH" | "REPORT" | "PROPFIND" | "PROPPATCH" | "MKCOL" | "MKCALENDAR" | "COPY" | "MOVE" | "LOCK" | "UNLOCK" | "LINK" | "UNLINK">;
      public?: boolean;
      role?: "Consumer" | "Curator" | "Administrator";
      scopes?: Array<string> | string;
      stream?: boolean;
      keyQuery?: string;
      rateLimit?: string;
      pathFields?: Array<string>;
      inject?: Record<string, string>;
      upstream?: string;
      stripPrefix?: string;
      timeoutSeconds?: number;
      plans?: Array<string>;
      cost?: number;
      meter?: "header" | "llm";
    }>;
  };
  PolicyVersion: {
    number: number;
    /** Quoted, as in the ETag header */
    etag: string;
    inForce: boolean;
    /** How many it has */
    rules: number;
    /** Null for the default policy, and for one from another deployment */
    savedAt: string | null;
    /** Also null for a caller in an organization */
    savedByName: string | null;
    restoredFrom: number | null;
    /** Saved by 0.1.0, whose path syntax it keeps */
    loosePatterns: boolean;
  };
  PolicyReview: {
    /** Of the policy that would be replaced. Send it as If-Match to save what was reviewed */
    etag: string;
    warnings: Array<Schemas["PolicyWarning"]>;
    changes: Array<Schemas["PolicyChange"]>;
  };
  PolicyWarning: {
    code: "empty" | "public" | "shadowed" | "unchecked";
    message: string;
    /** The rule that it is about, counted from 1 */
    rule: number | null;
    /** Requests that become public */
    examples: Array<{
      method: string;
      path: string;
    }>;
  };
  PolicyChange: {
    kind: "added" | "removed" | "changed" | "moved";
    subject: "rule" | "limit";
    /** A rule's path, or a limit's name */
    name: string;
    /** A rule's old place, counted from 1 */
    from: number | null;
    /** Its new place */
    to: number | null;
    message: string;
    fields: Array<{
      field: string;
      before?: unknown;
      after?: unknown;
    }>;
  };
  ProviderConfig: {
    provider: string;
    name: string;
    value: string;
    isSecret: boolean;
    updatedAt: string;
  };
  PortalLink: {
    /** Works once. It is a secret until then. */
    url: string;
    expiresAt: string;
  };
  Webhook: {
    id: string;
    url: string;
    events: Array<string>;
    enabled: boolean;
    createdAt: string;
    /** Null unless the last attempt failed. */
    failingSince: string | null;
    lastError: string | null;
  };
  CreatedWebhook: {
    id: string;
    url: string;
    events: Array<string>;
    enabled: boolean;
    createdAt: string;
    /** Null unless the last attempt failed. */
    failingSince: string | null;
    lastError: string | null;
    /** Verifies the deliveries. It is never shown again. */
    secret: string;
  };
  WebhookDelivery: {
    id: string;
    /** The `webhook-id` header, which is the same on every attempt. */
    eventId: string;
    type: string;
    at: string;
    succeeded: boolean;
    /** The receiver's HTTP status. Null if it gave none. */
    status: number | null;
    error: string | null;
    durationMs: number;
    /** The JSON that was sent. */
    body: string;
  };
  RequestEntry: {
    requestId: string;
    at: string;
    method: string;
    /** With no query, and with `[hidden]` for anything that could be a secret. */
    path: string;
    status: number;
    /** A refusal's code, `upstream_error` for an upstream's 5xx, or `ok`. */
    code: "ok" | "upstream_error" | "invalid_request" | "missing_key" | "invalid_key" | "expired_key" | "revoked_key" | "disabled_key" | "inactive_owner" | "https_required" | "ip_blocked" | "ip_banned" | "forbidden" | "not_found" | "conflict" | "too_large" | "rate_limited" | "quota_exceeded" | "bad_gateway" | "misconfigured" | "unavailable";
    detail: string | null;
    keyId: string | null;
    organizationId: string | null;
    ip: string | null;
    durationMs: number;
    /** Until the upstream's headers. Null if it was not called. */
    upstreamMs: number | null;
    units: number;
  };
  Overview: {
    /** Null without Admin.Security.View. */
    traffic: {
      from: string;
      totals: {
        requests: number;
        /** Admitted, and not failed by the upstream. */
        allowed: number;
        refused: number;
        upstreamFaults: number;
        /** Estimated from the histogram. Null with no upstream call. */
        p50Ms: number | null;
        /** Estimated from the histogram. Null with no upstream call. */
        p95Ms: number | null;
        /** Estimated from the histogram. Null with no upstream call. */
        p99Ms: number | null;
      };
      /** The same length of time, one period earlier. */
      previous: {
        requests: number;
        /** Admitted, and not failed by the upstream. */
        allowed: number;
        refused: number;
        upstreamFaults: number;
        /** Estimated from the histogram. Null with no upstream call. */
        p50Ms: number | null;
        /** Estimated from the histogram. Null with no upstream call. */
        p95Ms: number | null;
        /** Estimated from the histogram. Null with no upstream call. */
        p99Ms: number | null;
      };
      /** Quiet hours are left out. */
      byHour: Array<{
        requests: number;
        /** Admitted, and not failed by the upstream. */
        allowed: number;
        refused: number;
        upstreamFaults: number;
        /** Estimated from the histogram. Null with no upstream call. */
        p50Ms: number | null;
        /** Estimated from the histogram. Null with no upstream call. */
        p95Ms: number | null;
        /** Estimated from the histogram. Null with no upstream call. */
        p99Ms: number | null;
        hour: string;
      }>;
      /** Commonest first. */
      causes: Array<{
        code: "ok" | "upstream_error" | "invalid_request" | "missing_key" | "invalid_key" | "expired_key" | "revoked_key" | "disabled_key" | "inactive_owner" | "https_required" | "ip_blocked" | "ip_banned" | "forbidden" | "not_found" | "conflict" | "too_large" | "rate_limited" | "quota_exceeded" | "bad_gateway" | "misconfigured" | "unavailable";
        count: number;
      }>;
      /** Until the upstream's headers. */
      latency: Array<{
        upToMs: number;
        count: number;
      }>;
    } | null;
    /** Null without Admin.Organizations.View, and inside an organization. */
    topCustomers: Array<{
      organizationId: string;
      name: string;
      planName: string | null;
      requests: number;
      failures: number;
    }> | null;
    /** Null without Admin.ApiKeys.View (for keys) or Admin.Organizations.View. */
    lowQuotas: Array<{
      /** Null for the quota that an organization's keys share. */
      keyId: string | null;
      organizationId: string | null;
      name: string;
      quota: {
        limit: number;
        period: "day" | "month" | "total";
        used: number;
        remaining: number;
        resetsAt: string | null;
      };
      credits: number;
    }> | null;
    /** Null without Admin.ApiKeys.View. */
    expiringKeys: Array<{
      keyId: string;
      name: string;
      expiresAt: string;
    }> | null;
    /** Null without Admin.Settings.View, and inside an organization. */
    failingWebhooks: Array<{
      webhookId: string;
      /** Not the whole URL, whose path can hold a token. */
      host: string;
      failingSince: string | null;
      lastError: string | null;
    }> | null;
  };
  BackupManifest: {
    createdAt: string;
    saltProof: {
      nonce: string;
      digest: string;
    };
    secretSamples: Array<{
      reference: string;
      sealed: string;
    }>;
    tables: Array<{
      name: string;
      columns: Array<string>;
      rows: number;
    }>;
  };
  BackupPage: {
    columns: Array<string>;
    /** A JSON array that has an array of values for each row */
    rows: string;
    /** The `after` of the next page */
    next: number | null;
  };
  RestorePlan: {
    /** The tables, in the order to send them */
    order: Array<string>;
    /** This deployment holds nothing of its own yet */
    isEmpty: boolean;
    secretsReadable: boolean;
    /** At most, as D1 counts them */
    rowsToWrite: number;
    dailyWriteBudget: number | null;
  };
  Diagnostics: {
    checks: Array<{
      name: string;
      status: "pass" | "warn" | "fail" | "skip";
      detail: string;
    }>;
    /** Those that are reached by URL */
    upstreams: Array<{
      name: string;
      url: string;
    }>;
  };
  VerifyResult: {
    valid: boolean;
    code: "ok" | "invalid_request" | "missing_key" | "invalid_key" | "expired_key" | "revoked_key" | "disabled_key" | "inactive_owner" | "https_required" | "ip_blocked" | "ip_banned" | "forbidden" | "not_found" | "conflict" | "too_large" | "rate_limited" | "quota_exceeded" | "bad_gateway" | "misconfigured" | "unavailable";
    keyId: string | null;
    role: "Consumer" | "Curator" | "Administrator" | null;
    scopes: Array<string>;
    ownerId: string | null;
    organizationId: string | null;
    meta: Record<string, unknown> | null;
    retryAfter: number | null;
    planId: string | null;
    /** The quota that has least left. */
    quota: {
      limit: number;
      period: "day" | "month" | "total";
      used: number;
      remaining: number;
      resetsAt: string | null;
    } | null;
    /** Null unless the key's organization has a quota. */
    credits: number | null;
    /** Finds this verdict in the request log. */
    requestId: string;
    /** With `hold`, if the key is valid. */
    holdId?: string;
  };
  BanStatus: {
    banned: boolean;
    bannedUntil: string | null;
  };
}

export interface Operations {
  "GET /health": {
    params: undefined;
    query: undefined;
    body: undefined;
    reply: {
      status: "ok";
    };
  };
  "GET /system/status": {
    params: undefined;
    query: undefined;
    body: undefined;
    reply: {
      status: "ok";
      service: string;
      time: string;
    };
  };
  "GET /keyward/whoami": {
    params: undefined;
    query: undefined;
    body: undefined;
    reply: Schemas["Whoami"];
  };
  "POST /api/admin/auth/ephemeral-master-key": {
    params: undefined;
    query: undefined;
    body: undefined;
    reply: Schemas["EphemeralKey"];
  };
  "POST /admin/api-keys": {
    params: undefined;
    query: undefined;
    body: {
      name?: string;
      /** Another spelling of `name`. */
      label?: string;
      description?: string | null;
      role?: "Consumer" | "Curator" | "Administrator";
      scopes?: Array<string> | string | null;
      ownerId?: string;
      organizationId?: string | null;
      meta?: Record<string, unknown> | null;
      enabled?: boolean;
      /** Exempts the key from per-address limits and automatic bans. */
      trusted?: boolean;
      allowedIps?: Array<string> | null;
      rateLimit?: {
        limit: number;
        windowSeconds: number;
      } | null;
      quota?: {
        limit: number;
        period: "day" | "month" | "total";
      } | null;
      expiresAt?: string | null;
    };
    reply: Schemas["IssuedKey"];
  };
  "GET /admin/api-keys": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
      /** Part of a name, or the start of a prefix. */
      search?: string;
      status?: "active" | "disabled" | "expired" | "revoked";
      role?: "Consumer" | "Curator" | "Administrator";
      ownerId?: string;
      organizationId?: string;
      /** A leading `-` sorts downwards. */
      sort?: "createdAt" | "-createdAt" | "name" | "-name" | "expiresAt" | "-expiresAt" | "lastUsedAt" | "-lastUsedAt";
    };
    body: undefined;
    reply: {
      items: Array<Schemas["Key"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "DELETE /admin/api-keys": {
    params: undefined;
    query: {
      confirm: "all";
    };
    body: undefined;
    reply: {
      revoked: number;
    };
  };
  "GET /admin/api-keys/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: undefined;
    reply: Schemas["Key"];
  };
  "PATCH /admin/api-keys/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: {
      name?: string;
      /** Another spelling of `name`. */
      label?: string;
      description?: string | null;
      role?: "Consumer" | "Curator" | "Administrator";
      scopes?: Array<string> | string | null;
      ownerId?: string;
      organizationId?: string | null;
      meta?: Record<string, unknown> | null;
      enabled?: boolean;
      /** Exempts the key from per-address limits and automatic bans. */
      trusted?: boolean;
      allowedIps?: Array<string> | null;
      rateLimit?: {
        limit: number;
        windowSeconds: number;
      } | null;
      quota?: {
        limit: number;
        period: "day" | "month" | "total";
      } | null;
      expiresAt?: string | null;
    };
    reply: Schemas["Key"];
  };
  "DELETE /admin/api-keys/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: undefined;
    reply: undefined;
  };
  "POST /admin/api-keys/{id}/rotate": {
    params: {
      id: string;
    };
    query: undefined;
    body: {
      graceSeconds?: number;
    };
    reply: Schemas["IssuedKey"];
  };
  "POST /admin/api-keys/revoke": {
    params: undefined;
    query: undefined;
    body: {
      key: string;
    };
    reply: Schemas["Key"];
  };
  "POST /admin/api-keys/import": {
    params: undefined;
    query: undefined;
    body: {
      keys: Array<{
        name?: string;
        /** Another spelling of `name`. */
        label?: string;
        description?: string | null;
        role?: "Consumer" | "Curator" | "Administrator";
        scopes?: Array<string> | string | null;
        ownerId?: string;
        organizationId?: string | null;
        meta?: Record<string, unknown> | null;
        enabled?: boolean;
        /** Exempts the key from per-address limits and automatic bans. */
        trusted?: boolean;
        allowedIps?: Array<string> | null;
        rateLimit?: {
          limit: number;
          windowSeconds: number;
        } | null;
        quota?: {
          limit: number;
          period: "day" | "month" | "total";
        } | null;
        expiresAt?: string | null;
        /** SHA-256, in hex, base64 or base64url. */
        hash: string;
        scheme: "sha256" | "salted-sha256";
        prefix?: string | null;
        revokedAt?: string | null;
        lastUsedAt?: string | null;
        createdAt?: string | null;
      }>;
      defaultRole?: "Consumer" | "Curator" | "Administrator";
      dryRun?: boolean;
    };
    reply: {
      imported: number;
      skipped: number;
      /** In a dry run: the D1 rows that this import would write. */
      rowsToWrite?: number;
    };
  };
  "GET /admin/api-keys/{id}/usage": {
    params: {
      id: string;
    };
    query: {
      hours?: number;
    };
    body: undefined;
    reply: Schemas["KeyUsage"];
  };
  "POST /api-keys": {
    params: undefined;
    query: undefined;
    body: {
      is_admin?: boolean;
    };
    reply: {
      key: string;
      is_active: boolean;
      is_admin: boolean;
      created_at: string;
    };
  };
  "GET /profiles": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["Profile"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "POST /profiles": {
    params: undefined;
    query: undefined;
    body: {
      name: string;
      role?: "Consumer" | "Curator" | "Administrator";
      status?: "active" | "inactive";
      externalId?: string | null;
      grants?: Array<string> | string;
      denies?: Array<string> | string;
    };
    reply: Schemas["Profile"];
  };
  "GET /profiles/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: undefined;
    reply: Schemas["Profile"];
  };
  "PATCH /profiles/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: {
      name?: string;
      role?: "Consumer" | "Curator" | "Administrator";
      status?: "active" | "inactive";
      externalId?: string | null;
      grants?: Array<string> | string;
      denies?: Array<string> | string;
    };
    reply: Schemas["Profile"];
  };
  "DELETE /profiles/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: undefined;
    reply: undefined;
  };
  "GET /admin/roles": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["RoleScopes"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "PUT /admin/roles/{role}": {
    params: {
      role: "Consumer" | "Curator" | "Administrator";
    };
    query: undefined;
    body: {
      scopes: Array<string> | string;
    };
    reply: Schemas["RoleScopes"];
  };
  "GET /admin/organizations": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
      /** Part of a name, or a whole id or externalId. */
      search?: string;
      planId?: string;
      externalId?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["Organization"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "POST /admin/organizations": {
    params: undefined;
    query: undefined;
    body: {
      name: string;
      planId?: string | null;
      /** Its id in your own system. Unique. */
      externalId?: string | null;
      meta?: Record<string, unknown> | null;
      enabled?: boolean;
      /** Overrides the plan's. */
      rateLimit?: {
        limit: number;
        windowSeconds: number;
      } | null;
      /** Overrides the plan's. */
      quota?: {
        limit: number;
        period: "day" | "month" | "total";
      } | null;
    };
    reply: Schemas["Organization"];
  };
  "GET /admin/organizations/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: undefined;
    reply: Schemas["Organization"];
  };
  "PATCH /admin/organizations/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: {
      name?: string;
      planId?: string | null;
      /** Its id in your own system. Unique. */
      externalId?: string | null;
      meta?: Record<string, unknown> | null;
      enabled?: boolean;
      /** Overrides the plan's. */
      rateLimit?: {
        limit: number;
        windowSeconds: number;
      } | null;
      /** Overrides the plan's. */
      quota?: {
        limit: number;
        period: "day" | "month" | "total";
      } | null;
    };
    reply: Schemas["Organization"];
  };
  "DELETE /admin/organizations/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: undefined;
    reply: undefined;
  };
  "GET /keyward/plans": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["Plan"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "GET /keyward/plans/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: undefined;
    reply: Schemas["Plan"];
  };
  "PUT /keyward/plans/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: {
      /** If given, the same as in the path. */
      id?: string;
      name: string;
      rateLimit: {
        limit: number;
        windowSeconds: number;
      };
      /** A limit of 0 means prepaid only. */
      quota?: {
        limit: number;
        period: "day" | "month" | "total";
      } | null;
      maxKeys?: number | null;
    };
    reply: Schemas["Plan"];
  };
  "DELETE /keyward/plans/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: undefined;
    reply: undefined;
  };
  "GET /keyward/me": {
    params: undefined;
    query: undefined;
    body: undefined;
    reply: Schemas["Me"];
  };
  "GET /keyward/usage": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
      /** The first UTC date. Default: the first of `to`'s month. */
      from?: string;
      /** The last UTC date, included. Default: today. */
      to?: string;
      organizationId?: string;
      groupBy?: "day" | "key";
      /** `csv` gives the whole list as one file. */
      format?: "json" | "csv";
    };
    body: undefined;
    reply: {
      items: Array<Schemas["UsageLine"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "GET /keyward/organizations/{id}/standing": {
    params: {
      id: string;
    };
    query: undefined;
    body: undefined;
    reply: Schemas["OrganizationStanding"];
  };
  "POST /keyward/organizations/{id}/credits": {
    params: {
      id: string;
    };
    query: undefined;
    body: {
      amount: number;
      /** Names the purchase, such as a payment's id. */
      reference: string;
    };
    reply: Schemas["CreditBalance"];
  };
  "POST /keyward/settle": {
    params: undefined;
    query: undefined;
    body: {
      holdId: string;
      cost: number;
    };
    reply: Schemas["SettledHold"];
  };
  "GET /admin/ip-rules": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["IpRule"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "POST /admin/ip-rules": {
    params: undefined;
    query: {
      /** Go ahead even if this shuts the caller out. */
      force?: boolean;
    };
    body: {
      action: "allow" | "deny";
      cidr: string;
      description?: string | null;
      enabled?: boolean;
    };
    reply: Schemas["IpRule"];
  };
  "GET /admin/ip-rules/check": {
    params: undefined;
    query: {
      ip: string;
    };
    body: undefined;
    reply: {
      ip: string;
      allowed: boolean;
      reason: string;
      rule: {
        id: string;
        action: "allow" | "deny";
        cidr: string;
        description: string | null;
        enabled: boolean;
      } | null;
    };
  };
  "GET /admin/ip-rules/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: undefined;
    reply: Schemas["IpRule"];
  };
  "PATCH /admin/ip-rules/{id}": {
    params: {
      id: string;
    };
    query: {
      /** Go ahead even if this shuts the caller out. */
      force?: boolean;
    };
    body: {
      action?: "allow" | "deny";
      cidr?: string;
      description?: string | null;
      enabled?: boolean;
    };
    reply: Schemas["IpRule"];
  };
  "DELETE /admin/ip-rules/{id}": {
    params: {
      id: string;
    };
    query: {
      /** Go ahead even if this shuts the caller out. */
      force?: boolean;
    };
    body: undefined;
    reply: undefined;
  };
  "GET /admin/security/bans": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["Ban"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "POST /admin/security/bans": {
    params: undefined;
    query: {
      /** Go ahead even if this shuts the caller out. */
      force?: boolean;
    };
    body: {
      ip: string;
      minutes?: number;
      reason?: string | null;
    };
    reply: Schemas["Ban"];
  };
  "DELETE /admin/security/bans/{ip}": {
    params: {
      ip: string;
    };
    query: undefined;
    body: undefined;
    reply: undefined;
  };
  "DELETE /admin/security/bans/{ip}/64": {
    params: {
      ip: string;
    };
    query: undefined;
    body: undefined;
    reply: undefined;
  };
  "GET /admin/security/summary": {
    params: undefined;
    query: {
      hours?: number;
    };
    body: undefined;
    reply: Schemas["SecuritySummary"];
  };
  "GET /admin/audit": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
      /** An action such as `key.revoke`, or a subject such as `key`. */
      action?: string;
      actor?: string;
      target?: string;
      from?: string;
      to?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["AuditEntry"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "GET /admin/events": {
    params: undefined;
    query: undefined;
    body: undefined;
    reply: undefined;
  };
  "GET /admin/policy": {
    params: undefined;
    query: undefined;
    body: undefined;
    reply: Schemas["Policy"];
  };
  "PUT /admin/policy": {
    params: undefined;
    query: undefined;
    body: Schemas["Policy"];
    reply: Schemas["Policy"];
  };
  "GET /keyward/policy/versions": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["PolicyVersion"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "GET /keyward/policy/versions/{number}": {
    params: {
      number: number;
    };
    query: undefined;
    body: undefined;
    reply: {
      number: number;
      /** Quoted, as in the ETag header */
      etag: string;
      inForce: boolean;
      /** How many it has */
      rules: number;
      /** Null for the default policy, and for one from another deployment */
      savedAt: string | null;
      /** Also null for a caller in an organization */
      savedByName: string | null;
      restoredFrom: number | null;
      /** Saved by 0.1.0, whose path syntax it keeps */
      loosePatterns: boolean;
      policy: Schemas["Policy"];
    };
  };
  "POST /keyward/policy/versions/{number}/restore": {
    params: {
      number: number;
    };
    query: undefined;
    body: Record<string, never>;
    reply: Schemas["Policy"];
  };
  "GET /keyward/policy/compare": {
    params: undefined;
    query: {
      /** A version's number. Default: the one in force. */
      from?: number;
      /** A version's number. Default: the one in force. */
      to?: number;
    };
    body: undefined;
    reply: Schemas["PolicyReview"];
  };
  "POST /keyward/policy/preview": {
    params: undefined;
    query: undefined;
    body: Schemas["Policy"];
    reply: Schemas["PolicyReview"];
  };
  "GET /admin/provider-configs": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["ProviderConfig"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "GET /admin/provider-configs/{provider}": {
    params: {
      provider: string;
    };
    query: {
      limit?: number;
      cursor?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["ProviderConfig"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "DELETE /admin/provider-configs/{provider}": {
    params: {
      provider: string;
    };
    query: undefined;
    body: undefined;
    reply: undefined;
  };
  "PUT /admin/provider-configs/{provider}/{name}": {
    params: {
      provider: string;
      name: string;
    };
    query: undefined;
    body: {
      value: string;
      isSecret?: boolean;
    };
    reply: undefined;
  };
  "DELETE /admin/provider-configs/{provider}/{name}": {
    params: {
      provider: string;
      name: string;
    };
    query: undefined;
    body: undefined;
    reply: undefined;
  };
  "POST /keyward/secrets/reencrypt": {
    params: undefined;
    query: undefined;
    body: undefined;
    reply: {
      reencrypted: number;
      unreadable: Array<string>;
    };
  };
  "POST /keyward/portal/sessions": {
    params: undefined;
    query: undefined;
    body: {
      organizationId: string;
      /** Where the portal's link back to your site leads. */
      returnUrl?: string;
      /** The role of the keys that the customer creates. Default: Consumer. Never Administrator. */
      role?: "Consumer" | "Curator" | "Administrator";
      /** Their scopes. Default: the role's. An empty list means none. */
      scopes?: Array<string> | string;
      /** The customer can look, and change nothing. */
      readOnly?: boolean;
    };
    reply: Schemas["PortalLink"];
  };
  "GET /keyward/webhooks": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["Webhook"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "POST /keyward/webhooks": {
    params: undefined;
    query: undefined;
    body: {
      url: string;
      events: Array<"*" | "backup.create" | "backup.restore" | "ban.automatic" | "ban.create" | "ban.lift" | "console.sign_in" | "console.sign_out" | "ephemeral_key.create" | "ip_rule.create" | "ip_rule.delete" | "ip_rule.update" | "key.create" | "key.expiring" | "key.import" | "key.revoke" | "key.revoke_all" | "key.rotate" | "key.update" | "organization.create" | "organization.credits" | "organization.delete" | "organization.portal_link" | "organization.portal_sign_in" | "organization.portal_sign_out" | "organization.update" | "plan.delete" | "plan.update" | "policy.update" | "profile.create" | "profile.delete" | "profile.update" | "provider_config.delete" | "provider_config.put" | "provider_config.reencrypt" | "quota.exceeded" | "quota.low" | "role.update" | "webhook.create" | "webhook.delete" | "webhook.update">;
      enabled?: boolean;
    };
    reply: Schemas["CreatedWebhook"];
  };
  "GET /keyward/webhooks/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: undefined;
    reply: Schemas["Webhook"];
  };
  "PATCH /keyward/webhooks/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: {
      url?: string;
      events?: Array<"*" | "backup.create" | "backup.restore" | "ban.automatic" | "ban.create" | "ban.lift" | "console.sign_in" | "console.sign_out" | "ephemeral_key.create" | "ip_rule.create" | "ip_rule.delete" | "ip_rule.update" | "key.create" | "key.expiring" | "key.import" | "key.revoke" | "key.revoke_all" | "key.rotate" | "key.update" | "organization.create" | "organization.credits" | "organization.delete" | "organization.portal_link" | "organization.portal_sign_in" | "organization.portal_sign_out" | "organization.update" | "plan.delete" | "plan.update" | "policy.update" | "profile.create" | "profile.delete" | "profile.update" | "provider_config.delete" | "provider_config.put" | "provider_config.reencrypt" | "quota.exceeded" | "quota.low" | "role.update" | "webhook.create" | "webhook.delete" | "webhook.update">;
      enabled?: boolean;
    };
    reply: Schemas["Webhook"];
  };
  "DELETE /keyward/webhooks/{id}": {
    params: {
      id: string;
    };
    query: undefined;
    body: undefined;
    reply: undefined;
  };
  "POST /keyward/webhooks/{id}/test": {
    params: {
      id: string;
    };
    query: undefined;
    body: Record<string, never>;
    reply: Schemas["WebhookDelivery"];
  };
  "GET /keyward/webhooks/{id}/deliveries": {
    params: {
      id: string;
    };
    query: {
      limit?: number;
      cursor?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["WebhookDelivery"]>;
      total: number;
      nextCursor: string | null;
    };
  };
  "POST /keyward/webhooks/{id}/deliveries/{deliveryId}/resend": {
    params: {
      id: string;
      deliveryId: string;
    };
    query: undefined;
    body: Record<string, never>;
    reply: Schemas["WebhookDelivery"];
  };
  "GET /keyward/requests": {
    params: undefined;
    query: {
      limit?: number;
      cursor?: string;
      requestId?: string;
      keyId?: string;
      organizationId?: string;
      ip?: string;
      status?: number;
      code?: "ok" | "upstream_error" | "invalid_request" | "missing_key" | "invalid_key" | "expired_key" | "revoked_key" | "disabled_key" | "inactive_owner" | "https_required" | "ip_blocked" | "ip_banned" | "forbidden" | "not_found" | "conflict" | "too_large" | "rate_limited" | "quota_exceeded" | "bad_gateway" | "misconfigured" | "unavailable";
      /** `true` leaves out the entries whose code is `ok`. */
      failed?: boolean;
      from?: string;
      to?: string;
    };
    body: undefined;
    reply: {
      items: Array<Schemas["RequestEntry"]>;
      total: number;
      nextCursor: string | null;
      /** The entries that the log had no room for, in the hours that the list covers. Of the other filters, only `organizationId` narrows it. */
      leftOut: number;
    };
  };
  "GET /keyward/overview": {
    params: undefined;
    query: {
      hours?: number;
    };
    body: undefined;
    reply: Schemas["Overview"];
  };
  "POST /keyward/backup": {
    params: undefined;
    query: undefined;
    body: undefined;
    reply: Schemas["BackupManifest"];
  };
  "GET /keyward/backup/{table}": {
    params: {
      table: string;
    };
    query: {
      after?: number | null;
      bytes?: number;
    };
    body: undefined;
    reply: Schemas["BackupPage"];
  };
  "POST /keyward/restore": {
    params: undefined;
    query: undefined;
    body: Schemas["BackupManifest"];
    reply: Schemas["RestorePlan"];
  };
  "PUT /keyward/restore/{table}": {
    params: {
      table: string;
    };
    query: undefined;
    body: {
      saltProof: {
        nonce: string;
        digest: string;
      };
      columns: Array<string>;
      rows: string;
    };
    reply: undefined;
  };
  "GET /keyward/diagnostics": {
    params: undefined;
    query: undefined;
    body: undefined;
    reply: Schemas["Diagnostics"];
  };
  "POST /keyward/verify": {
    params: undefined;
    query: undefined;
    body: {
      key?: string | null;
      ip?: string | null;
      role?: "Consumer" | "Curator" | "Administrator";
      scopes?: Array<string> | string;
      method?: string;
      /** With its query, if any. The policy then decides. */
      path?: string;
      /** Units. Default: the cost of `path`'s rule, or 1. */
      cost?: number;
      /** Gives a `holdId`, for POST /keyward/settle. */
      hold?: boolean;
    };
    reply: Schemas["VerifyResult"];
  };
  "POST /keyward/failures": {
    params: undefined;
    query: undefined;
    body: {
      ip: string;
      source: string;
    };
    reply: Schemas["BanStatus"];
  };
  "GET /keyward/bans/{ip}": {
    params: {
      ip: string;
    };
    query: undefined;
    body: undefined;
    reply: Schemas["BanStatus"];
  };
  "GET /keyward/forward-auth": {
    params: undefined;
    query: undefined;
    body: undefined;
    reply: undefined;
  };
}
