-- +goose Up
CREATE TABLE consent.consents (
    consent_id    uuid PRIMARY KEY,
    subject_id    text COLLATE "C", -- NULL once erased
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
    seq              bigint PRIMARY KEY,
    -- Nothing ever changes these.
    id               uuid NOT NULL CONSTRAINT events_by_id UNIQUE,
    occurred_at      timestamptz NOT NULL,
    event            text NOT NULL,
    purpose          text,
    reason           text,
    policy_version   text,
    consent_id       uuid,
    scope            text,
    expires_at       timestamptz,
    consents         uuid[],
    request_id       uuid,
    detail           json,
    -- Of an erased event: the events that it took a subject out of, and their new digests.
    redacted         bigint[],
    redacted_digests bytea[],
    -- These can name a person, so the chain holds only their salted digest.
    subject_id       text COLLATE "C",
    db_user          text,
    application_name text,
    client_addr      text,
    columns          text[],
    statement        text,
    hint             text,
    source           text,
    terms_version    text,
    salt             bytea NOT NULL,
    digest           bytea NOT NULL,
    hash             bytea NOT NULL
);
CREATE INDEX events_by_time ON consent.events (occurred_at);
CREATE INDEX events_by_subject ON consent.events (subject_id) WHERE subject_id IS NOT NULL;
CREATE INDEX events_that_rewrite ON consent.events (seq) WHERE event IN ('erased', 'pruned');

-- Writers take turns by locking a row here, which takes a privilege that no client has. A table lock would
-- wait for the ANALYZE of a client that owns the database, and an updated row would bloat under its snapshot.
CREATE TABLE consent.turns (
    name text PRIMARY KEY
);
INSERT INTO consent.turns VALUES ('append'), ('rewrite');

-- What pruned events said about consents, so that the records can still be checked. The checkpoint holds its digest.
CREATE TABLE consent.pruned_grants (
    consent_id     uuid PRIMARY KEY,
    purpose        text NOT NULL,
    scope          text NOT NULL,
    granted_at     timestamptz NOT NULL,
    withdrawn_at   timestamptz,
    expires_at     timestamptz,
    salt           bytea, -- NULL once erased
    subject_digest bytea
);

CREATE TABLE consent.erasure_requests (
    request_id   uuid PRIMARY KEY,
    subject_id   text COLLATE "C", -- NULL once erased
    origin       text NOT NULL,
    requested_at timestamptz NOT NULL,
    deadline     timestamptz NOT NULL,
    status       text NOT NULL DEFAULT 'open' CHECK (status IN ('open', 'completed', 'exempt')),
    closed_at    timestamptz,
    ground       text,
    note         text,
    counts       json
);
CREATE UNIQUE INDEX one_open_request ON consent.erasure_requests (subject_id) WHERE status = 'open';
CREATE INDEX requests_by_subject ON consent.erasure_requests (subject_id);
CREATE INDEX requests_by_deadline ON consent.erasure_requests (deadline, request_id);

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

-- Tells how far a replica has come, to a role that may not read the log.
CREATE FUNCTION consent.last_event() RETURNS uuid
    LANGUAGE sql STABLE SECURITY DEFINER SET search_path = pg_catalog, pg_temp AS
'SELECT id FROM consent.events ORDER BY seq DESC LIMIT 1';

CREATE VIEW consent.__consent_audit AS
SELECT consent_id, subject_id, purpose, scope, granted_at, withdrawn_at, expires_at, source, terms_version
FROM consent.consents;

CREATE VIEW consent.__consent_events AS
SELECT id, occurred_at, event, subject_id, purpose, reason, db_user, application_name, client_addr,
       columns, statement, policy_version, consent_id, seq, consents, request_id, detail
FROM consent.events;

-- Chains a JSON array of events, keyed by column, onto the log. Other writers wait until the caller commits.
-- The two json_build_array calls are the format of the chain, and are repeated in chain.go.
-- +goose StatementBegin
CREATE FUNCTION consent.append(batch json) RETURNS void LANGUAGE plpgsql
    SET search_path = pg_catalog, pg_temp SET TimeZone = 'UTC' SET enable_seqscan = off AS $$
DECLARE
    e         consent.events;
    chained   consent.events[] := '{}';
    head_seq  bigint;
    head_hash bytea;
BEGIN
    IF batch IS NULL THEN
        RETURN;
    END IF;
    PERFORM FROM consent.turns WHERE name = 'append' FOR UPDATE;
    SELECT seq, hash INTO head_seq, head_hash FROM consent.events ORDER BY seq DESC LIMIT 1;
    FOR e IN SELECT * FROM json_populate_recordset(NULL::consent.events, batch) LOOP
        e.seq := coalesce(head_seq, 0) + 1;
        e.id := coalesce(e.id, gen_random_uuid());
        e.occurred_at := coalesce(e.occurred_at, statement_timestamp());
        e.salt := uuid_send(gen_random_uuid());
        e.digest := sha256(e.salt || convert_to(json_build_array(e.subject_id, e.db_user, e.application_name,
            e.client_addr, e.columns, e.statement, e.hint, e.source, e.terms_version)::text, 'UTF8'));
        e.hash := sha256(coalesce(head_hash, decode(repeat('00', 32), 'hex')) || e.digest || convert_to(json_build_array(
            e.seq, e.id, e.occurred_at, e.event, e.purpose, e.reason, e.policy_version, e.consent_id, e.scope,
            e.expires_at, e.consents, e.request_id, e.detail::text, e.redacted, e.redacted_digests)::text, 'UTF8'));
        head_seq := e.seq;
        head_hash := e.hash;
        chained := array_append(chained, e);
    END LOOP;
    INSERT INTO consent.events SELECT * FROM unnest(chained);
END
$$;
-- +goose StatementEnd

-- Returns the subject's open request, which it makes if there is none.
-- +goose StatementBegin
CREATE FUNCTION consent.request_erasure(subject text, cause text) RETURNS uuid LANGUAGE plpgsql
    SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    request uuid;
BEGIN
    PERFORM FROM consent.turns WHERE name = 'append' FOR UPDATE;
    SELECT request_id INTO request FROM consent.erasure_requests WHERE subject_id = subject AND status = 'open';
    IF NOT FOUND THEN
        request := gen_random_uuid();
        INSERT INTO consent.erasure_requests (request_id, subject_id, origin, requested_at, deadline)
        VALUES (request, subject, cause, statement_timestamp(), statement_timestamp() + interval '720 hours');
        PERFORM consent.append(json_build_array(json_build_object(
            'event', 'erasure_requested', 'subject_id', subject, 'request_id', request, 'reason', cause,
            'db_user', session_user, 'application_name', current_setting('application_name'))));
    END IF;
    RETURN request;
END
$$;
-- +goose StatementEnd

-- Withdraws consents of one subject. Whether any is left is asked during the turn to append, so of two
-- withdrawals that race, the second sees the first.
-- +goose StatementBegin
CREATE FUNCTION consent.withdraw(ids uuid[], open_erasure boolean) RETURNS void LANGUAGE plpgsql
    SET search_path = pg_catalog, pg_temp AS $$
DECLARE
    batch   json;
    subject text; -- NULL unless a valid consent ends here
BEGIN
    PERFORM FROM consent.consents WHERE consent_id = ANY (ids) ORDER BY consent_id FOR UPDATE;
    WITH changed AS (
        UPDATE consent.consents SET withdrawn_at = statement_timestamp()
        WHERE consent_id = ANY (ids) AND withdrawn_at IS NULL RETURNING *)
    SELECT json_agg(json_build_object(
               'event', 'withdrawn', 'subject_id', subject_id, 'purpose', purpose, 'consent_id', consent_id, 'scope', scope,
               'db_user', session_user, 'application_name', current_setting('application_name'))),
           min(subject_id) FILTER (WHERE expires_at IS NULL OR expires_at > statement_timestamp())
    INTO batch, subject FROM changed;
    PERFORM consent.append(batch);
    IF open_erasure AND subject IS NOT NULL AND NOT EXISTS (SELECT FROM consent.active WHERE subject_id = subject) THEN
        PERFORM consent.request_erasure(subject, 'last_withdrawal');
    END IF;
END
$$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION consent.refuse() RETURNS trigger LANGUAGE plpgsql SET search_path = pg_catalog, pg_temp AS $$
BEGIN
    RAISE restrict_violation USING MESSAGE = TG_ARGV[0];
END
$$;
-- +goose StatementEnd

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON consent.events
    FOR EACH STATEMENT WHEN (current_setting('consentproxy.rewriting', true) IS DISTINCT FROM 'on')
    EXECUTE FUNCTION consent.refuse('the audit log is append-only');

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
