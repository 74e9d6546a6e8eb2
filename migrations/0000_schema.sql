CREATE TABLE `api_keys` (
	`seq` integer PRIMARY KEY NOT NULL,
	`id` text NOT NULL,
	`name` text NOT NULL,
	`folded_name` text NOT NULL,
	`description` text,
	`prefix` text NOT NULL,
	`role` text NOT NULL,
	`scopes` text NOT NULL,
	`owner_id` text NOT NULL,
	`former_owner_name` text,
	`created_by` text NOT NULL,
	`organization_id` text,
	`meta` text,
	`enabled` integer NOT NULL,
	`allowed_ips` text NOT NULL,
	`rate_limit` text,
	`quota` text,
	`expires_at` integer,
	`last_used_at` integer,
	`revoked_at` integer,
	`created_at` integer NOT NULL,
	`revision` integer DEFAULT 0 NOT NULL,
	`expiry_order` integer GENERATED ALWAYS AS (coalesce(expires_at, 9007199254740991)) VIRTUAL,
	`use_order` integer GENERATED ALWAYS AS (coalesce(last_used_at, 0)) VIRTUAL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `api_keys_id_unique` ON `api_keys` (`id`);--> statement-breakpoint
CREATE INDEX `api_keys_by_created` ON `api_keys` (`created_at`);--> statement-breakpoint
CREATE INDEX `api_keys_by_name` ON `api_keys` (`folded_name`);--> statement-breakpoint
CREATE INDEX `api_keys_by_expiry` ON `api_keys` (`expiry_order`);--> statement-breakpoint
CREATE INDEX `api_keys_by_use` ON `api_keys` (`use_order`);--> statement-breakpoint
CREATE INDEX `api_keys_by_owner` ON `api_keys` (`owner_id`,`created_at`);--> statement-breakpoint
CREATE INDEX `api_keys_by_organization` ON `api_keys` (`organization_id`,`created_at`);--> statement-breakpoint
CREATE TABLE `audit_log` (
	`seq` integer PRIMARY KEY NOT NULL,
	`id` text NOT NULL,
	`at` integer NOT NULL,
	`action` text NOT NULL,
	`actor` text NOT NULL,
	`actor_name` text,
	`ip` text,
	`target` text,
	`details` text NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `audit_log_id_unique` ON `audit_log` (`id`);--> statement-breakpoint
CREATE INDEX `audit_log_by_time` ON `audit_log` (`at`);--> statement-breakpoint
CREATE INDEX `audit_log_by_action` ON `audit_log` (`action`,`at`);--> statement-breakpoint
CREATE INDEX `audit_log_by_actor` ON `audit_log` (`actor`,`at`);--> statement-breakpoint
CREATE INDEX `audit_log_by_target` ON `audit_log` (`target`,`at`);--> statement-breakpoint
CREATE TABLE `bans` (
	`ip` text PRIMARY KEY NOT NULL,
	`banned_until` integer NOT NULL,
	`failed_attempts` integer NOT NULL,
	`source` text NOT NULL,
	`reason` text NOT NULL,
	`changed_at` integer NOT NULL
);
--> statement-breakpoint
CREATE INDEX `bans_by_end` ON `bans` (`banned_until`);--> statement-breakpoint
CREATE TABLE `console_sessions` (
	`hash` text PRIMARY KEY NOT NULL,
	`origin` text NOT NULL,
	`expires_at` integer NOT NULL
);
--> statement-breakpoint
CREATE TABLE `ip_rules` (
	`seq` integer PRIMARY KEY NOT NULL,
	`id` text NOT NULL,
	`action` text NOT NULL,
	`cidr` text NOT NULL,
	`first` text NOT NULL,
	`last` text NOT NULL,
	`description` text,
	`enabled` integer NOT NULL,
	`created_at` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `ip_rules_id_unique` ON `ip_rules` (`id`);--> statement-breakpoint
CREATE TABLE `key_secrets` (
	`hash` text PRIMARY KEY NOT NULL,
	`key_id` text NOT NULL,
	`scheme` text NOT NULL,
	`salt` text,
	`retires_at` integer
);
--> statement-breakpoint
CREATE INDEX `key_secrets_by_key` ON `key_secrets` (`key_id`);--> statement-breakpoint
CREATE TABLE `key_usage` (
	`key_id` text NOT NULL,
	`hour` integer NOT NULL,
	`allowed` integer NOT NULL,
	`refused` integer NOT NULL,
	PRIMARY KEY(`key_id`, `hour`)
);
--> statement-breakpoint
CREATE INDEX `key_usage_by_hour` ON `key_usage` (`hour`);--> statement-breakpoint
CREATE TABLE `organizations` (
	`seq` integer PRIMARY KEY NOT NULL,
	`id` text NOT NULL,
	`name` text NOT NULL,
	`created_at` integer NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `organizations_id_unique` ON `organizations` (`id`);--> statement-breakpoint
CREATE TABLE `policy` (
	`id` integer PRIMARY KEY NOT NULL,
	`document` text NOT NULL,
	`etag` text NOT NULL
);
--> statement-breakpoint
CREATE TABLE `profiles` (
	`seq` integer PRIMARY KEY NOT NULL,
	`id` text NOT NULL,
	`name` text NOT NULL,
	`role` text NOT NULL,
	`status` text NOT NULL,
	`external_id` text,
	`grants` text NOT NULL,
	`denies` text NOT NULL,
	`created_at` integer NOT NULL,
	`revision` integer DEFAULT 0 NOT NULL
);
--> statement-breakpoint
CREATE UNIQUE INDEX `profiles_id_unique` ON `profiles` (`id`);--> statement-breakpoint
CREATE UNIQUE INDEX `profiles_external_id_unique` ON `profiles` (`external_id`);--> statement-breakpoint
CREATE TABLE `provider_configs` (
	`provider` text NOT NULL,
	`name` text NOT NULL,
	`value` text NOT NULL,
	`is_secret` integer NOT NULL,
	`updated_at` integer NOT NULL,
	PRIMARY KEY(`provider`, `name`)
);
--> statement-breakpoint
CREATE TABLE `roles` (
	`role` text PRIMARY KEY NOT NULL,
	`scopes` text NOT NULL,
	`revision` integer DEFAULT 0 NOT NULL
);
--> statement-breakpoint
CREATE TABLE `scopes` (
	`name` text PRIMARY KEY NOT NULL
);
--> statement-breakpoint
CREATE TABLE `security_counts` (
	`hour` integer NOT NULL,
	`kind` text NOT NULL,
	`source` text NOT NULL,
	`ip` text NOT NULL,
	`count` integer NOT NULL,
	PRIMARY KEY(`hour`, `kind`, `source`, `ip`)
);
--> statement-breakpoint
CREATE TABLE `state` (
	`id` integer PRIMARY KEY NOT NULL,
	`version` text NOT NULL,
	`rules_version` text NOT NULL,
	`lease_ms` integer NOT NULL,
	`long_leases_end_at` integer NOT NULL,
	`seed` text NOT NULL,
	`salt_check` text,
	`has_imported_keys` integer NOT NULL
);
