CREATE TABLE `presented_keys` (
	`key_id` text PRIMARY KEY NOT NULL
);
--> statement-breakpoint
CREATE TABLE `replicas` (
	`id` text PRIMARY KEY NOT NULL,
	`region` text NOT NULL,
	`expires_at` integer NOT NULL,
	`isolate_lease_ms` integer NOT NULL,
	`applied_version` text
);
--> statement-breakpoint
ALTER TABLE `state` ADD `isolate_leases_end_at` integer DEFAULT 0 NOT NULL;--> statement-breakpoint
ALTER TABLE `state` ADD `changes` text DEFAULT '[]' NOT NULL;--> statement-breakpoint
ALTER TABLE `state` ADD `budget_day` integer DEFAULT 0 NOT NULL;--> statement-breakpoint
ALTER TABLE `state` ADD `budget_used` integer DEFAULT 0 NOT NULL;--> statement-breakpoint
UPDATE `state` SET `isolate_leases_end_at` = `long_leases_end_at`;--> statement-breakpoint
CREATE TRIGGER `state_lease_lowered` AFTER UPDATE OF `lease_ms` ON `state` WHEN new.`lease_ms` < old.`lease_ms`
BEGIN
  UPDATE `state` SET `isolate_leases_end_at` = max(`isolate_leases_end_at`, cast(unixepoch('subsec') * 1000 AS integer) + old.`lease_ms`);
END;--> statement-breakpoint
INSERT INTO `presented_keys` SELECT `id` FROM `api_keys` WHERE `quota` IS NOT NULL;
