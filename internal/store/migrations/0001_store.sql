-- +goose Up
CREATE TABLE consent.consents (
    consent_id    uuid PRIMARY KEY,
    subject_id    text COLLATE "C" NOT NULL,
    purpose       text COLLATE "C" NOT NULL,
    scope         text COLLATE "C" NOT NULL,
    granted_at    timestamptz NOT NULL,
    withdrawn_at  timestamptz,
    expires_at    timestamptz,
    source        text,
    terms_version text
) WITH (
    -- Index-only scans need a fresh visibility map.
    autovacuum_vacuum_scale_factor = 0.02,
    autovacuum_vacuum_insert_scale_factor = 0.02
);
CREATE INDEX consents_by_subject ON consent.consents (subject_id);
-- Covers consent.active, both for one subject and for all of one purpose.
CREATE INDEX consents_not_withdrawn ON consent.consents (purpose, subject_id, scope) INCLUDE (expires_at)
    WHERE withdrawn_at IS NULL;

CREATE TABLE consent.events (
    id               uuid PRIMARY KEY,
    occurred_at      timestamptz NOT NULL DEFAULT statement_timestamp(),
    event            text NOT NULL,
    subject_id       text COLLATE "C",
    purpose          text,
    reason           text,
    db_user          text,
    application_name text,
    client_addr      text,
    columns          text[],
    statement        text,
    policy_version   text,
    hint             text,
    consent_id       uuid
);
CREATE INDEX events_by_time ON consent.events (occurred_at, id);
CREATE INDEX events_by_subject ON consent.events (subject_id) WHERE subject_id IS NOT NULL;

-- A dump writes a regclass as a name, so the row finds its relation again under a new OID.
-- A row whose xmin is not saved_in was written by a restore.
CREATE TABLE consent.known_names (
    relation      regclass NOT NULL,
    column_number smallint NOT NULL,
    names         text[] NOT NULL,
    saved_in      xid NOT NULL DEFAULT pg_current_xact_id()::xid,
    PRIMARY KEY (relation, column_number)
);

CREATE TABLE consent.seen_entries (
    entry text COLLATE "C" PRIMARY KEY
);

CREATE VIEW consent.active AS
SELECT subject_id, purpose, scope
FROM consent.consents
WHERE withdrawn_at IS NULL AND (expires_at IS NULL OR expires_at > statement_timestamp());

-- The same rows, for a session that may not use views (restrict_nonsystem_relation_kind), as in pg_dump.
CREATE FUNCTION consent.active_rows() RETURNS TABLE (subject_id text, purpose text, scope text)
    LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS
'SELECT subject_id, purpose, scope FROM consent.consents
 WHERE withdrawn_at IS NULL AND (expires_at IS NULL OR expires_at > statement_timestamp())';

CREATE VIEW consent.__consent_audit AS
SELECT consent_id, subject_id, purpose, scope, granted_at, withdrawn_at, expires_at, source, terms_version
FROM consent.consents;

CREATE VIEW consent.__consent_events AS
SELECT id, occurred_at, event, subject_id, purpose, reason, db_user, application_name, client_addr,
       columns, statement, policy_version, consent_id
FROM consent.events;

-- +goose StatementBegin
CREATE FUNCTION consent.refuse() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RAISE restrict_violation USING MESSAGE = TG_ARGV[0];
END
$$;
-- +goose StatementEnd

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON consent.events
    FOR EACH STATEMENT EXECUTE FUNCTION consent.refuse('the audit log is append-only');

CREATE TRIGGER withdrawal_is_final BEFORE UPDATE ON consent.consents
    FOR EACH ROW WHEN (OLD.withdrawn_at IS NOT NULL AND NEW.withdrawn_at IS DISTINCT FROM OLD.withdrawn_at)
    EXECUTE FUNCTION consent.refuse('a withdrawal is final');

-- Take back whatever ALTER DEFAULT PRIVILEGES handed out. Every migration that creates an object must.
-- +goose StatementBegin
DO $$
DECLARE
    grantee text;
BEGIN
    FOR grantee IN
        SELECT 'PUBLIC'
        UNION
        SELECT a.grantee::regrole::text
        FROM (SELECT relacl, relowner FROM pg_class WHERE relnamespace = 'consent'::regnamespace
              UNION ALL
              SELECT proacl, proowner FROM pg_proc WHERE pronamespace = 'consent'::regnamespace) o (acl, owner),
             aclexplode(o.acl) a
        WHERE a.grantee NOT IN (0, o.owner)
    LOOP
        EXECUTE format('REVOKE ALL ON ALL TABLES IN SCHEMA consent FROM %s CASCADE', grantee);
        EXECUTE format('REVOKE ALL ON ALL SEQUENCES IN SCHEMA consent FROM %s CASCADE', grantee);
        EXECUTE format('REVOKE ALL ON ALL FUNCTIONS IN SCHEMA consent FROM %s CASCADE', grantee);
    END LOOP;
END
$$;
-- +goose StatementEnd
