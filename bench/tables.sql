CREATE UNLOGGED TABLE customers (id int, email text, name text);
INSERT INTO customers SELECT i, 'person' || i || '@example.com', 'Person ' || i FROM generate_series(1, :rows) i;
ALTER TABLE customers ADD PRIMARY KEY (id), ADD UNIQUE (email);

-- The same rows, for row-level security.
CREATE UNLOGGED TABLE guarded AS TABLE customers;
ALTER TABLE guarded ADD PRIMARY KEY (id), ADD UNIQUE (email), ENABLE ROW LEVEL SECURITY;

CREATE UNLOGGED TABLE intake (id int, email text, name text);
CREATE TABLE journal (id bigserial PRIMARY KEY, note text);
GRANT ALL ON ALL TABLES IN SCHEMA public TO everyone;
GRANT ALL ON ALL SEQUENCES IN SCHEMA public TO everyone;
