-- The kit's one table.
CREATE TABLE IF NOT EXISTS payment_rows (
    key text PRIMARY KEY,
    value text NOT NULL,
    keep_until timestamptz
);
CREATE INDEX IF NOT EXISTS payment_rows_to_sweep ON payment_rows (keep_until) WHERE keep_until IS NOT NULL;

-- The rest is the bank's own. All money is in US cents.
CREATE TABLE IF NOT EXISTS accounts (
    name text PRIMARY KEY CHECK (name ~ '^[a-z0-9_-]+$'),
    -- An account without one can only receive.
    token_hash bytea UNIQUE,
    cents bigint NOT NULL DEFAULT 0 CHECK (cents >= 0)
);
INSERT INTO accounts (name) VALUES ('fees') ON CONFLICT DO NOTHING;

CREATE TABLE IF NOT EXISTS invoices (
    number text PRIMARY KEY CHECK (number ~ '^[a-z0-9_-]+$'),
    payee text NOT NULL REFERENCES accounts,
    cents bigint NOT NULL CHECK (cents > 0),
    cancelled boolean NOT NULL DEFAULT false
);

-- It has no unique key on the payment: the kit is what makes each transfer happen once.
CREATE TABLE IF NOT EXISTS transfers (
    payer text NOT NULL,
    payment_id text NOT NULL,
    -- Such as invoices/7.
    receiver text NOT NULL,
    payee text NOT NULL,
    cents bigint NOT NULL,
    fee_cents bigint NOT NULL,
    made_at timestamptz NOT NULL DEFAULT now()
);
