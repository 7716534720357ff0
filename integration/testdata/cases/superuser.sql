CREATE EXTENSION citext;
CREATE EXTENSION hstore;
CREATE EXTENSION pgcrypto;
CREATE EXTENSION pg_trgm;
CREATE EXTENSION ltree;
CREATE EXTENSION intarray;
CREATE EXTENSION unaccent;
CREATE EXTENSION fuzzystrmatch;
CREATE EXTENSION btree_gist;
CREATE EXTENSION tablefunc;
CREATE EXTENSION insert_username;
CREATE EXTENSION pageinspect;
CREATE EXTENSION dblink;
CREATE EXTENSION file_fdw;

CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;
CREATE FOREIGN TABLE remote_unknown (line text) SERVER files OPTIONS (filename 'PG_VERSION');
CREATE FOREIGN TABLE remote_known (line text) SERVER files OPTIONS (filename 'PG_VERSION');
CREATE FOREIGN TABLE remote_secret (line text) SERVER files OPTIONS (filename 'PG_VERSION');
GRANT SELECT ON remote_unknown, remote_known, remote_secret TO app;

-- Stand-ins for code in another language, and for a built-in under another name.
CREATE FUNCTION native_xml(text, boolean, boolean, text) RETURNS xml LANGUAGE internal AS 'query_to_xml';
CREATE FUNCTION native_declared(text) RETURNS text LANGUAGE internal STRICT AS 'lower';
CREATE FUNCTION native_setter(text, text, boolean) RETURNS text LANGUAGE internal AS 'set_config_by_name';
