ALTER TABLE `key_secrets` ADD `stops_original` integer DEFAULT false NOT NULL;--> statement-breakpoint
UPDATE `key_secrets` SET `stops_original` = true
WHERE `scheme` != 'keyward'
  AND (
    `retires_at` <= unixepoch() * 1000
    OR EXISTS (SELECT 1 FROM `api_keys` WHERE `id` = `key_id` AND `revoked_at` IS NOT NULL)
  );
