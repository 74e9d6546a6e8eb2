CREATE TABLE `accounts` (
	`organization_id` text PRIMARY KEY NOT NULL,
	`former_name` text,
	`former_external_id` text,
	`reported_at` integer DEFAULT 0 NOT NULL,
	`credits_spent` integer DEFAULT 0 NOT NULL,
	`used` text
);
--> statement-breakpoint
CREATE TABLE `credit_grants` (
	`organization_id` text NOT NULL,
	`reference` text NOT NULL,
	`amount` integer NOT NULL,
	`created_at` integer NOT NULL,
	PRIMARY KEY(`organization_id`, `reference`)
);
--> statement-breakpoint
CREATE TABLE `daily_key_usage` (
	`organization_id` text NOT NULL,
	`date` text NOT NULL,
	`requests` integer NOT NULL,
	`units` integer NOT NULL,
	`key_id` text NOT NULL,
	PRIMARY KEY(`organization_id`, `date`, `key_id`)
);
--> statement-breakpoint
CREATE TABLE `daily_usage` (
	`organization_id` text NOT NULL,
	`date` text NOT NULL,
	`requests` integer NOT NULL,
	`units` integer NOT NULL,
	PRIMARY KEY(`organization_id`, `date`)
);
--> statement-breakpoint
CREATE TABLE `plans` (
	`id` text PRIMARY KEY NOT NULL,
	`name` text NOT NULL,
	`rate_limit` text NOT NULL,
	`quota` text,
	`max_keys` integer
);
--> statement-breakpoint
CREATE TABLE `presented_organizations` (
	`organization_id` text PRIMARY KEY NOT NULL
);
--> statement-breakpoint
CREATE TABLE `policy_versions` (
	`number` integer PRIMARY KEY NOT NULL,
	`etag` text NOT NULL,
	`rules` integer NOT NULL,
	`saved_at` integer,
	`saved_by_name` text,
	`restored_from` integer,
	`document` text NOT NULL
);
--> statement-breakpoint
CREATE TABLE `portal_forms` (
	`organization_id` text NOT NULL,
	`id` text NOT NULL,
	`sent_at` integer NOT NULL,
	PRIMARY KEY(`organization_id`, `id`)
);
--> statement-breakpoint
CREATE TABLE `portal_sessions` (
	`hash` text PRIMARY KEY NOT NULL,
	`kind` text NOT NULL,
	`minter` text NOT NULL,
	`organization_id` text NOT NULL,
	`role` text NOT NULL,
	`scopes` text NOT NULL,
	`read_only` integer NOT NULL,
	`return_url` text,
	`expires_at` integer NOT NULL,
	`ended` integer DEFAULT false NOT NULL
);
--> statement-breakpoint
CREATE INDEX `portal_sessions_by_expiry` ON `portal_sessions` (`expires_at`);--> statement-breakpoint
CREATE TABLE `low_quotas` (
	`id` text PRIMARY KEY NOT NULL,
	`organization_id` text,
	`period` text NOT NULL,
	`used` integer NOT NULL,
	`stage` text NOT NULL,
	`at` integer NOT NULL
);
--> statement-breakpoint
CREATE INDEX `low_quotas_by_time` ON `low_quotas` (`at`);--> statement-breakpoint
CREATE INDEX `low_quotas_by_organization` ON `low_quotas` (`organization_id`,`at`);--> statement-breakpoint
CREATE TABLE `request_log` (
	`position` integer PRIMARY KEY NOT NULL,
	`request_id` text NOT NULL,
	`at` integer NOT NULL,
	`method` text NOT NULL,
	`path` text NOT NULL,
	`status` integer NOT NULL,
	`code` text NOT NULL,
	`detail` text,
	`key_id` text,
	`organization_id` text,
	`ip` text,
	`duration_ms` integer NOT NULL,
	`upstream_ms` integer,
	`units` integer NOT NULL
);
--> statement-breakpoint
CREATE INDEX `request_log_by_code` ON `request_log` (`code`,`status`);--> statement-breakpoint
CREATE INDEX `request_log_by_key` ON `request_log` (`key_id`,`code`) WHERE key_id is not null;--> statement-breakpoint
CREATE INDEX `request_log_by_organization` ON `request_log` (`organization_id`,`code`) WHERE organization_id is not null;--> statement-breakpoint
CREATE INDEX `request_log_by_ip` ON `request_log` (`ip`,`code`) WHERE ip is not null;--> statement-breakpoint
CREATE TABLE `traffic_counts` (
	`organization_id` text NOT NULL,
	`hour` integer NOT NULL,
	`requests` integer NOT NULL,
	`outcomes` text NOT NULL,
	`latency` text NOT NULL,
	`left_out` integer NOT NULL,
	`busiest` text NOT NULL,
	PRIMARY KEY(`organization_id`, `hour`)
);
--> statement-breakpoint
CREATE INDEX `traffic_counts_by_hour` ON `traffic_counts` (`hour`);--> statement-breakpoint
CREATE TABLE `webhooks` (
	`seq` integer PRIMARY KEY NOT NULL,
	`id` text NOT NULL,
	`url` text NOT NULL,
	`events` text NOT NULL,
	`enabled` integer NOT NULL,
	`secret` text NOT NULL,
	`created_at` integer NOT NULL,
	`revision` integer DEFAULT 0 NOT NULL,
	`failing_since` integer,
	`last_error` text
);
--> statement-breakpoint
CREATE UNIQUE INDEX `webhooks_id_unique` ON `webhooks` (`id`);--> statement-breakpoint
ALTER TABLE `api_keys` ADD `trusted` integer DEFAULT false NOT NULL;--> statement-breakpoint
ALTER TABLE `organizations` ADD `folded_name` text;--> statement-breakpoint
ALTER TABLE `organizations` ADD `plan_id` text;--> statement-breakpoint
ALTER TABLE `organizations` ADD `external_id` text;--> statement-breakpoint
ALTER TABLE `organizations` ADD `meta` text;--> statement-breakpoint
ALTER TABLE `organizations` ADD `enabled` integer DEFAULT true NOT NULL;--> statement-breakpoint
ALTER TABLE `organizations` ADD `rate_limit` text;--> statement-breakpoint
ALTER TABLE `organizations` ADD `quota` text;--> statement-breakpoint
ALTER TABLE `organizations` ADD `revision` integer DEFAULT 0 NOT NULL;--> statement-breakpoint
CREATE UNIQUE INDEX `organizations_external_id_unique` ON `organizations` (`external_id`);--> statement-breakpoint
CREATE INDEX `organizations_by_plan` ON `organizations` (`plan_id`);--> statement-breakpoint
ALTER TABLE `state` ADD `has_trusted_keys` integer DEFAULT false NOT NULL;