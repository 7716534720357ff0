-- +goose Up
-- Rewritten statements call these functions as the client's role, on values that the client may not see.
-- All of them force generic plans, since a custom plan holds its arguments and debug_print_plan would log them.
-- client_min_messages keeps auto_explain's output, which lists arguments, from the client.
-- Strings with a backslash are written E'', because the caller sets standard_conforming_strings.

-- The key of HMAC (RFC 2104), as the two blocks that the hash starts from.
CREATE TABLE consent.pseudonym_key (
    inner_pad bytea NOT NULL,
    outer_pad bytea NOT NULL
);
INSERT INTO consent.pseudonym_key
SELECT decode(string_agg(lpad(to_hex(get_byte(key, i) # 54), 2, '0'), '' ORDER BY i), 'hex'),
       decode(string_agg(lpad(to_hex(get_byte(key, i) # 92), 2, '0'), '' ORDER BY i), 'hex')
FROM (SELECT uuid_send(gen_random_uuid()) || uuid_send(gen_random_uuid()) || decode(repeat('00', 32), 'hex') OFFSET 0) k (key),
     generate_series(0, 63) i;

-- The first 8 bytes of HMAC-SHA256 over purpose, NUL and value; no text holds a NUL. The key stays a column of
-- the query, so no plan or error has it. "Converting" to SQL_ASCII gives the stored bytes, and cannot fail on one.
-- PL/pgSQL keeps the plan for the session. Under enable_seqscan = off, JIT would compile it at every call.
-- +goose StatementBegin
CREATE FUNCTION consent.pseudonym(value text, purpose text) RETURNS text
    LANGUAGE plpgsql STRICT STABLE PARALLEL SAFE SECURITY DEFINER
    SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET client_min_messages = error
    SET jit = off AS $$
DECLARE
    digest bytea;
BEGIN
    SELECT sha256(outer_pad || sha256(inner_pad || convert_to(purpose, 'SQL_ASCII') || E'\\x00'::bytea || convert_to(value, 'SQL_ASCII')))
    INTO digest FROM consent.pseudonym_key;
    IF NOT FOUND THEN
        RAISE no_data_found USING MESSAGE = 'the key of the pseudonyms is missing',
            HINT = 'Restore the table consent.pseudonym_key from a backup.';
    END IF;
    RETURN encode(substr(digest, 1, 8), 'hex');
END
$$;
-- +goose StatementEnd

-- Returns the document without what the rule withholds. A rule is true (keep), false (withhold), or
-- {"rest": true or false, "keys": {"name": rule}}, where rest covers other keys and a scalar in this place.
-- A rule applies to each element of an array. A document has withheld parts if it differs from its mask.
-- +goose StatementBegin
CREATE FUNCTION consent.mask_json(doc jsonb, rule jsonb) RETURNS jsonb
    LANGUAGE plpgsql STRICT IMMUTABLE PARALLEL SAFE
    SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET client_min_messages = error AS $$
BEGIN
    IF rule = 'true' THEN
        RETURN doc;
    ELSIF jsonb_typeof(rule) <> 'object' THEN
        RETURN '{}';
    ELSIF jsonb_typeof(doc) = 'object' THEN
        RETURN (
            SELECT coalesce(jsonb_object_agg(key, CASE WHEN key_rule = 'true' THEN value ELSE consent.mask_json(value, key_rule) END), '{}')
            FROM (SELECT key, value, coalesce(rule -> 'keys' -> key, rule -> 'rest') FROM jsonb_each(doc)) e (key, value, key_rule)
            WHERE key_rule = 'true' OR key_rule -> 'rest' = 'true'
               OR jsonb_typeof(key_rule) = 'object' AND jsonb_typeof(value) IN ('object', 'array'));
    ELSIF jsonb_typeof(doc) = 'array' THEN
        RETURN (
            SELECT coalesce(jsonb_agg(CASE WHEN jsonb_typeof(value) IN ('object', 'array') THEN consent.mask_json(value, rule)
                                           WHEN rule -> 'rest' = 'true' THEN value
                                           ELSE 'null' END ORDER BY place), '[]')
            FROM jsonb_array_elements(doc) WITH ORDINALITY e (value, place));
    END IF;
    RETURN CASE WHEN rule -> 'rest' = 'true' THEN doc ELSE '{}' END;
END
$$;
-- +goose StatementEnd

-- Returns given with the withheld parts of stored put back, or NULL if one of them has no certain place in it.
-- So a write must ask can_merge_json first. The planner takes any array for a short one, and nested loops are quadratic.
-- +goose StatementBegin
CREATE FUNCTION consent.merge_json(stored jsonb, given jsonb, rule jsonb) RETURNS jsonb
    LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE
    SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET client_min_messages = error
    SET enable_nestloop = off SET jit = off AS $$
DECLARE
    shown    jsonb := consent.mask_json(stored, rule);
    part     record;
    merged   jsonb;
    elements jsonb[];
BEGIN
    IF given = shown THEN
        RETURN stored;
    ELSIF stored IS NULL OR stored = shown THEN
        RETURN given;
    ELSIF jsonb_typeof(rule) IS DISTINCT FROM 'object' OR jsonb_typeof(stored) IS DISTINCT FROM jsonb_typeof(given) THEN
        RETURN NULL;
    ELSIF jsonb_typeof(stored) = 'object' THEN
        -- A key that the client removed is merged with {}, which leaves only its withheld keys.
        RETURN (
            SELECT CASE WHEN bool_and(value IS NOT NULL) THEN given || jsonb_object_agg(key, value) END
            FROM (SELECT key, CASE WHEN m.value IS NOT NULL THEN consent.merge_json(s.value, coalesce(g.value, '{}'), rule -> 'keys' -> key)
                                   WHEN g.value IS NULL THEN s.value END
                  FROM jsonb_each(stored) s LEFT JOIN jsonb_each(shown) m USING (key) LEFT JOIN jsonb_each(given) g USING (key)
                  WHERE s.value IS DISTINCT FROM m.value OFFSET 0) e (key, value));
    ELSIF jsonb_typeof(stored) <> 'array' THEN
        RETURN NULL;
    END IF;

    -- Finds the place in given of each element that has withheld parts. The client knows an element only by its
    -- mask, so elements with equal masks are counted together: before the write, after it, and those that stayed put.
    elements := ARRAY(SELECT jsonb_array_elements(given));
    FOR part IN
        WITH places AS (
            SELECT *, row_number() OVER (PARTITION BY mask ORDER BY place) AS nth_mask,
                      row_number() OVER (PARTITION BY written ORDER BY place) AS nth_written
            FROM ROWS FROM (jsonb_array_elements(stored), jsonb_array_elements(shown), jsonb_array_elements(given))
                 WITH ORDINALITY e (whole, mask, written, place)),
        counts AS (
            SELECT value, sum(before) AS before, sum(after) AS after, count(*) FILTER (WHERE stayed) AS stayed
            FROM (SELECT mask, 1, 0, mask = written FROM places UNION ALL SELECT written, 0, 1, false FROM places) v (value, before, after, stayed)
            GROUP BY value)
        SELECT p.whole, p.mask,
               CASE WHEN own.before = own.after THEN moved.place -- all are still there, and keep their order
                    WHEN own.before = own.stayed THEN p.place    -- the others are new
                    WHEN own.after = own.stayed AND jsonb_array_length(stored) = jsonb_array_length(given)
                         AND (p.mask = p.written OR other.before = other.stayed) THEN p.place -- edited, and none moved here
               END AS place
        FROM places p
        JOIN counts own ON own.value = p.mask
        LEFT JOIN counts other ON other.value = p.written
        LEFT JOIN places moved ON moved.written = p.mask AND moved.nth_written = p.nth_mask
        WHERE p.whole <> p.mask
    LOOP
        merged := CASE WHEN elements[part.place] = part.mask THEN part.whole
                       WHEN part.mask <> 'null' THEN consent.merge_json(part.whole, elements[part.place], rule) END;
        IF merged IS NULL THEN
            RETURN NULL;
        END IF;
        elements[part.place] := merged;
    END LOOP;
    RETURN to_jsonb(elements);
END
$$;
-- +goose StatementEnd

-- Reports whether given holds nothing that the rule withholds, and has a place for all that was withheld from stored.
-- +goose StatementBegin
CREATE FUNCTION consent.can_merge_json(stored jsonb, given jsonb, rule jsonb) RETURNS boolean
    LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE
    SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET client_min_messages = error AS $$
BEGIN
    IF given IS NULL THEN
        RETURN consent.mask_json(stored, rule) IS NOT DISTINCT FROM stored;
    END IF;
    RETURN consent.mask_json(given, rule) IS NOT DISTINCT FROM given AND consent.merge_json(stored, given, rule) IS NOT NULL;
END
$$;
-- +goose StatementEnd

-- A failed cast to jsonb quotes the text, and before PostgreSQL 17 a parallel query cannot catch an error. So
-- a text that the cast might reject is recognised beforehand, and masked as {}.
-- Under the rule true, the text comes back unchanged exactly if jsonb holds all of it. The next two functions ask that.
-- +goose StatementBegin
CREATE FUNCTION consent.mask_json(doc json, rule jsonb) RETURNS json
    LANGUAGE plpgsql STRICT IMMUTABLE PARALLEL SAFE
    SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET client_min_messages = error AS $$
DECLARE
    string  CONSTANT text := E'"(?:[^"\\\\]|\\\\.)*"';
    bare    text COLLATE "C" := regexp_replace(doc::text COLLATE "C", string, '', 'g');
    escapes text COLLATE "C" := replace(doc::text, E'\\\\', '_'); -- each backslash that is left starts an escape
    whole   jsonb;
    shown   jsonb;
BEGIN
    -- Numbers near the limits of numeric; NUL and half a surrogate pair; characters that the encoding may lack.
    IF bare ~ '[0-9]{255}|[eE][-+]?0*[1-9][0-9]{4}'
        OR regexp_replace(escapes, E'\\\\ud[89ab]..\\\\ud[c-f]..', '_', 'gi') ~* E'\\\\u(?:0000|d[89a-f])'
        OR getdatabaseencoding() <> 'UTF8' AND escapes ~ E'\\\\u(?!00[0-7])'
    THEN
        RETURN '{}';
    END IF;
    whole := doc::jsonb;
    shown := consent.mask_json(whole, rule);
    IF shown <> whole THEN
        RETURN shown::json;
    END IF;
    -- jsonb drops all but the last of a repeated key, so the rule has not seen the others. Each key has one colon.
    IF cardinality(string_to_array(bare, ':')) <> cardinality(string_to_array(regexp_replace(whole::text COLLATE "C", string, '', 'g'), ':')) THEN
        RETURN shown::json;
    END IF;
    RETURN doc;
END
$$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION consent.merge_json(stored json, given json, rule jsonb) RETURNS json
    LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE
    SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET client_min_messages = error AS $$
DECLARE
    shown json := consent.mask_json(stored, rule);
BEGIN
    IF shown::text IS NOT DISTINCT FROM stored::text THEN
        RETURN given;
    ELSIF given IS NULL OR consent.mask_json(given, 'true')::text <> given::text THEN
        RETURN NULL;
    ELSIF given::jsonb = shown::jsonb THEN
        RETURN stored;
    ELSIF consent.mask_json(stored, 'true')::text <> stored::text THEN
        RETURN NULL;
    END IF;
    RETURN consent.merge_json(stored::jsonb, given::jsonb, rule)::json;
END
$$;
-- +goose StatementEnd

-- +goose StatementBegin
CREATE FUNCTION consent.can_merge_json(stored json, given json, rule jsonb) RETURNS boolean
    LANGUAGE plpgsql IMMUTABLE PARALLEL SAFE
    SET search_path = pg_catalog, pg_temp SET plan_cache_mode = force_generic_plan SET client_min_messages = error AS $$
BEGIN
    IF given IS NULL THEN
        RETURN consent.mask_json(stored, rule)::text IS NOT DISTINCT FROM stored::text;
    END IF;
    RETURN consent.mask_json(given, rule)::text IS NOT DISTINCT FROM given::text AND consent.merge_json(stored, given, rule) IS NOT NULL;
END
$$;
-- +goose StatementEnd

-- Take back whatever ALTER DEFAULT PRIVILEGES handed out. Every migration that creates an object must, and only
-- for its own objects: running proxies and backups rely on the grants on the older ones.
-- +goose StatementBegin
DO $$
DECLARE
    object  text;
    grantee text;
BEGIN
    FOR object, grantee IN
        SELECT o.name, CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END
        FROM (SELECT 'TABLE ' || oid::regclass, relacl, relowner FROM pg_class WHERE oid = 'consent.pseudonym_key'::regclass
              UNION ALL
              SELECT 'FUNCTION ' || oid::regprocedure, coalesce(proacl, acldefault('f', proowner)), proowner FROM pg_proc
              WHERE pronamespace = 'consent'::regnamespace AND proname IN ('pseudonym', 'mask_json', 'merge_json', 'can_merge_json')
             ) o (name, acl, owner),
             aclexplode(o.acl) a
        WHERE a.grantee <> o.owner
    LOOP
        EXECUTE format('REVOKE ALL ON %s FROM %s CASCADE', object, grantee);
    END LOOP;
END
$$;
-- +goose StatementEnd
