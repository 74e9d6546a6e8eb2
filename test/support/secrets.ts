export const MASTER_KEY = "test-bootstrap-key-0123456789abcdef";

export const SECRETS = {
  ENCRYPTION_SALT: "test-salt-0123456789",
  MASTER_KEY,
  SECRETS_KEY: "test-secrets-key-0123456789abcdef",
};
