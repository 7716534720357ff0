-- Ann@example.com, bob and cy have consented. The list has Ann under another spelling, which has not, and cy as he is.
CREATE TABLE customers (id int PRIMARY KEY, email text UNIQUE, age int, city text);
INSERT INTO customers VALUES (1, 'Ann@example.com', 30, 'Graz'), (2, 'bob@example.com', 40, 'Graz'), (3, 'cy@example.com', 50, 'Linz'),
  (4, 'POISON@example.org', 60, 'Wels');
CREATE TABLE unsubscribed (id int PRIMARY KEY, email text, reason text, at timestamptz, list text);
INSERT INTO unsubscribed VALUES (1, 'ann@example.com', 'POISON', '2024-03-01', 'news'), (2, 'cy@example.com', 'moved', '2024-04-01', 'news'),
  (3, 'POISON@example.com', 'POISON', '2024-05-01', 'news');
CREATE TABLE products (id int PRIMARY KEY);
INSERT INTO products VALUES (1), (2), (3);
CREATE TABLE orders (id int PRIMARY KEY, customer_id int REFERENCES customers ON DELETE CASCADE, total int);
INSERT INTO orders VALUES (1, 1, 10), (2, 1, 20), (3, 2, 5), (4, 4, 99);
CREATE TABLE items (id int PRIMARY KEY, order_id int REFERENCES orders ON DELETE CASCADE, product_id int, size int);
INSERT INTO items VALUES (1, 1, 1, 7), (2, 4, 2, 7);
CREATE TABLE queue (email text);
INSERT INTO queue VALUES ('Ann@example.com'), ('bob@example.com');

CREATE VIEW opted_out AS SELECT lower(email) AS address FROM unsubscribed;
CREATE VIEW listed AS SELECT id, email FROM unsubscribed WHERE list = 'news';
CREATE VIEW reachable AS SELECT id, email, age FROM customers c WHERE NOT EXISTS (SELECT FROM listed u WHERE u.email = lower(c.email));
