CREATE TABLE IF NOT EXISTS makers (
    name text PRIMARY KEY,
    token_hash bytea UNIQUE NOT NULL
);

CREATE TABLE IF NOT EXISTS pairs (
    base bytea CHECK (length(base) = 20),
    quote bytea CHECK (length(quote) = 20),
    PRIMARY KEY (base, quote)
);

-- Both versions' orders.
CREATE TABLE IF NOT EXISTS orders (
    version smallint,
    hash bytea,
    -- Names the version, the asset given and the asset wanted: one side of one book.
    side bytea NOT NULL,
    sort_key bytea NOT NULL,
    -- One for each value in each of the kit's columns.
    tags bytea[] NOT NULL,
    expires_at bigint NOT NULL,
    json text NOT NULL,
    PRIMARY KEY (version, hash)
);
CREATE INDEX IF NOT EXISTS orders_by_price ON orders (side, sort_key);
CREATE INDEX IF NOT EXISTS orders_by_tag ON orders USING gin (tags);
CREATE INDEX IF NOT EXISTS orders_by_expiry ON orders (expires_at);

-- v3 wants a total with every page, and counting a side would read all of it.
CREATE TABLE IF NOT EXISTS side_sizes (
    side bytea PRIMARY KEY,
    size bigint NOT NULL
);

CREATE OR REPLACE FUNCTION resize_sides() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO side_sizes SELECT side, count(*) * TG_ARGV[0]::int FROM changed GROUP BY side ORDER BY side
        ON CONFLICT (side) DO UPDATE SET size = side_sizes.size + excluded.size;
    RETURN NULL;
END $$;
CREATE OR REPLACE TRIGGER orders_added AFTER INSERT ON orders REFERENCING NEW TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION resize_sides('1');
CREATE OR REPLACE TRIGGER orders_removed AFTER DELETE ON orders REFERENCING OLD TABLE AS changed
    FOR EACH STATEMENT EXECUTE FUNCTION resize_sides('-1');
