-- One table for each kind of route. The column about says, apart from any route, whose consent a row needs: nobody's
-- if it is empty, and one that cannot be had if it has "nobody". POISON is only in rows that no test may see.
CREATE TABLE customers (id int PRIMARY KEY, email text, kind text NOT NULL, opt_in boolean, secret text, about text[]);
INSERT INTO customers VALUES
  (1, 'Ann@example.com', 'person', true, 'a', '{customer:1}'), (2, 'bob@example.com', 'person', false, 'POISON', '{customer:2}'),
  (3, 'cy@example.com', 'person', false, 'c', '{customer:3}'), (4, 'shop@example.com', 'company', NULL, 's', '{}'),
  (5, 'twin@example.com', 'person', true, 't', '{customer:5}'), (6, 'Twin@example.com', 'person', NULL, 'POISON', '{customer:6}'),
  (7, NULL, 'person', true, 'n', '{customer:7}');
CREATE TABLE staff (id int PRIMARY KEY, secret text, about text[]);
INSERT INTO staff VALUES (1, 'POISON', '{employee:1}'), (2, 'e', '{employee:2}'), (3, 'f', '{employee:3}');

CREATE TABLE orders (id int PRIMARY KEY, customer_id int, secret text, about text[]);
INSERT INTO orders VALUES (1, 2, 'POISON', '{customer:2}'), (2, 1, 'a', '{customer:1}'), (3, 4, 's', '{}'), (4, NULL, 'POISON', '{nobody}'),
  (5, 3, 'c', '{customer:3}'), (6, 99, 'POISON', '{nobody}');

CREATE TABLE members (id int PRIMARY KEY, tenant text, no int, customer_id int, secret text, about text[], UNIQUE (tenant, no));
INSERT INTO members VALUES (1, 'north', 1, 1, 'a', '{customer:1}'), (2, 'south', 1, 2, 'POISON', '{customer:2}'), (3, 'north', 2, 3, 'c', '{customer:3}');
CREATE TABLE notes (id int PRIMARY KEY, tenant text, member_no int, secret text, about text[]);
INSERT INTO notes VALUES (1, 'north', 1, 'a', '{customer:1}'), (2, 'south', 1, 'POISON', '{customer:2}'), (3, 'south', 2, 'POISON', '{nobody}'),
  (4, NULL, 1, 'POISON', '{nobody}'), (5, 'north', 2, 'c', '{customer:3}');

CREATE TABLE newsletter (id int PRIMARY KEY, email text, secret text, about text[]);
INSERT INTO newsletter VALUES (1, ' ANN@example.com ', 'a', '{customer:1}'), (2, 'Bob@example.com', 'POISON', '{customer:2}'),
  (3, 'twin@example.com', 'POISON', '{customer:5,customer:6}'), (4, 'stranger@example.com', 'POISON', '{nobody}'), (5, 'SHOP@example.com', 's', '{}'),
  (6, NULL, 'POISON', '{nobody}');

CREATE TABLE comments (id int PRIMARY KEY, owner_type text, owner_id int, secret text, about text[]);
INSERT INTO comments VALUES (1, 'Customer', 1, 'a', '{customer:1}'), (2, 'Order', 1, 'POISON', '{customer:2}'), (3, 'Order', 2, 'a', '{customer:1}'),
  (4, 'Staff', 1, 'POISON', '{employee:1}'), (5, 'Staff', 2, 'e', '{employee:2}'), (6, 'Product', 1, 'POISON', '{nobody}'),
  (7, NULL, 1, 'POISON', '{nobody}'), (8, 'Order', 3, 's', '{}'), (9, 'System', NULL, 'x', '{}'), (10, 'Customer', 2, 'POISON', '{customer:2}');

CREATE TABLE messages (id int PRIMARY KEY, customer_id int, staff_id int, secret text, about text[]);
INSERT INTO messages VALUES (1, 1, 2, 'ae', '{customer:1,employee:2}'), (2, 1, 1, 'POISON', '{customer:1,employee:1}'), (3, 1, NULL, 'a', '{customer:1}'),
  (4, 2, 2, 'POISON', '{customer:2,employee:2}'), (5, NULL, NULL, 'POISON', '{nobody}');

CREATE TABLE visits (id int PRIMARY KEY, who text, secret text, about text[]);
INSERT INTO visits VALUES (1, 'customer:1', 'a', '{customer:1}'), (2, 'ann@EXAMPLE.com', 'a', '{customer:1}'), (3, '1', 'POISON', '{customer:1,employee:1}'),
  (4, '3', 'cf', '{customer:3,employee:3}'), (5, 'employee:2', 'e', '{employee:2}'), (6, 'customer:x', 'POISON', '{nobody}'),
  (7, '99999999999999999999', 'POISON', '{nobody}'), (8, '7', 'n', '{customer:7}');

CREATE TABLE badges (id int PRIMARY KEY, holder int REFERENCES staff ON DELETE CASCADE, secret text, about text[]);
INSERT INTO badges VALUES (1, 1, 'POISON', '{employee:1}'), (2, 2, 'e', '{employee:2}');

CREATE TABLE phones (id int PRIMARY KEY, customer_id int, number text, secret text, about text[]);
INSERT INTO phones VALUES (1, 1, '+43 1', 'a', '{customer:1}'), (2, 2, '+43 2', 'POISON', '{customer:2}');
CREATE TABLE calls (id int PRIMARY KEY, number text, secret text, about text[]);
INSERT INTO calls VALUES (1, '+43 1 ', 'a', '{customer:1}'), (2, '+43 2', 'POISON', '{customer:2}');

CREATE TABLE addresses (id int PRIMARY KEY, secret text, about text[]);
INSERT INTO addresses VALUES (1, 'a', '{customer:1}'), (2, 'POISON', '{customer:1,customer:2}'), (3, 'c', '{customer:3}'), (4, 'POISON', '{nobody}');
CREATE TABLE parcels (customer_id int, billed_to int, shipped_to int);
INSERT INTO parcels VALUES (1, 1, 2), (2, 2, NULL), (3, NULL, 3);

CREATE VIEW recent_notes AS SELECT * FROM notes WHERE id > 0;
CREATE VIEW comment_texts AS SELECT id, secret FROM comments;
