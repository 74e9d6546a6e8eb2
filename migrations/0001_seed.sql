INSERT INTO `state` (`id`, `version`, `rules_version`, `lease_ms`, `long_leases_end_at`, `seed`, `has_imported_keys`)
VALUES (1, hex(randomblob(8)), hex(randomblob(8)), 0, 0, hex(randomblob(32)), 0);
--> statement-breakpoint
INSERT INTO `roles` (`role`, `scopes`) VALUES ('Consumer', '[]'), ('Curator', '[]');
--> statement-breakpoint
INSERT INTO `profiles` (`id`, `name`, `role`, `status`, `grants`, `denies`, `created_at`)
VALUES ('owner', 'Owner', 'Administrator', 'active', '[]', '[]', unixepoch() * 1000);
