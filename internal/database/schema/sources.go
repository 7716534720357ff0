package schema

import "fmt"

// source says how to list and read one system catalog. Its strings are SQL over that catalog, aliased r.
type source struct {
	catalog string
	where   string // which rows matter; default all
	object  string // the object that a row belongs to
	id, sub string // a row's key; id is indexed and defaults to r.oid

	name, namespace string // where it has them
	fields          string // json_build_object's arguments for its detail
	detail          func() detail

	texts string // a list of expressions that deparse
	// locks is set where deparsing locks the owning relation and those that the row depends on.
	locks bool
	// address is pg_describe_object's arguments for k.id and k.sub; default the catalog and k.id.
	address string
	// changing picks the rows that are not taken to stay as initdb made them; default those whose id is a user's.
	changing string
	builtin  bool // read for built-in objects too
}

// noAddress is for rows that the server cannot describe.
const noAddress = "-"

func of(c class, oid string) string { return fmt.Sprintf("(%d + %s::int8)", objectOf(c, 0), oid) }

func newDetail[T any, P interface {
	*T
	detail
}]() detail {
	return P(new(T))
}

// The sources that the loader treats specially.
const (
	relationSource = 1
	columnSource   = 2
)

// sources has each object's own row before the rows that hang on it.
var sources = []source{
	{
		catalog: "pg_namespace", object: of(namespaceClass, "r.oid"), name: "r.nspname", builtin: true, changing: "true",
		fields: `'Users', ARRAY(SELECT grantee::int8 FROM aclexplode(coalesce(r.nspacl, acldefault('n', r.nspowner))) WHERE privilege_type = 'USAGE')`,
		detail: newDetail[namespaceRow],
	},
	relationSource: {
		catalog: "pg_class", object: of(relationClass, "r.oid"), name: "r.relname", namespace: "r.relnamespace", builtin: true,
		fields: `'Kind', translate(r.relkind::text, 'I', 'i')::"char"::int, 'Temporary', r.relpersistence = 't',
			'RowType', r.reltype::int8, 'RowSecurity', r.relrowsecurity, 'Barrier', r.reloptions::text ~ 'security_barrier',
			'Owner', r.relowner::int8, 'ForcesRowSecurity', r.relforcerowsecurity,
			'Invoker', (SELECT option_value::bool FROM pg_options_to_table(r.reloptions) WHERE option_name = 'security_invoker'),
			'Indexed', (SELECT max(indrelid::int8) FROM pg_index WHERE indexrelid = r.oid)`,
		detail: newDetail[relationRow],
	},
	columnSource: {
		catalog: "pg_attribute", where: "r.attnum > 0", object: of(relationClass, "r.attrelid"),
		id: "r.attrelid", sub: "r.attnum", name: "r.attname", builtin: true,
		fields: `'Dropped', r.attisdropped, 'Type', r.atttypid::int8, 'Generated', r.attgenerated <> '', 'Virtual', r.attgenerated = 'v',
			'Identity', r.attidentity <> '', 'NotNull', r.attnotnull, 'Collation', r.attcollation::int8,
			'Loose', r.attcollation = ANY (ARRAY(SELECT oid FROM pg_collation WHERE NOT collisdeterministic))`,
		detail:  newDetail[columnRow],
		texts:   "format_type(r.atttypid, r.atttypmod), nullif(r.attcollation, 0)::regcollation::text",
		address: "'pg_class'::regclass, k.id, k.sub",
	},
	{
		catalog: "pg_attrdef", object: of(relationClass, "r.adrelid"),
		fields: `'Column', r.adnum`, detail: newDetail[defaultRow],
		texts: "pg_get_expr(r.adbin, r.adrelid)", locks: true,
	},
	{
		catalog: "pg_inherits", object: of(relationClass, "r.inhrelid"), id: "r.inhrelid", sub: "r.inhseqno",
		fields: `'Parent', r.inhparent::int8`, detail: newDetail[parentRow], address: noAddress,
	},
	{
		catalog: "pg_constraint", where: "r.contype = 'c' AND r.conrelid <> 0", object: of(relationClass, "r.conrelid"),
		name: "r.conname", fields: `'Unproven', NOT r.convalidated`, detail: newDetail[checkRow],
		texts: "pg_get_expr(r.conbin, r.conrelid)", locks: true,
	},
	{
		catalog: "pg_constraint", where: "r.contype = 'f'", object: of(relationClass, "r.conrelid"), name: "r.conname",
		fields: `'Target', r.confrelid::int8, 'Columns', r.conkey, 'TargetColumns', r.confkey,
			'OnDelete', r.confdeltype::int, 'OnUpdate', r.confupdtype::int`,
		detail: newDetail[foreignKeyRow],
	},
	{
		catalog: "pg_index", object: of(relationClass, "r.indrelid"), id: "r.indexrelid",
		fields: `'Key', r.indisunique OR r.indisexclusion, 'Primary', r.indisprimary, 'Deferrable', NOT r.indimmediate,
			'Columns', (r.indkey::int2[])[0:r.indnkeyatts - 1],
			'Plain', r.indisunique AND r.indisvalid AND r.indimmediate AND r.indexprs IS NULL AND r.indpred IS NULL`,
		detail: newDetail[indexRow], address: "'pg_class'::regclass, k.id, 0",
	},
	{
		catalog: "pg_index", where: "(r.indexprs IS NOT NULL OR r.indpred IS NOT NULL)",
		object: of(relationClass, "r.indrelid"), id: "r.indexrelid",
		detail: newDetail[indexExpressionsRow], address: "'pg_class'::regclass, k.id, 0",
		texts: "pg_get_expr(r.indexprs, r.indrelid), pg_get_expr(r.indpred, r.indrelid)", locks: true,
	},
	{
		catalog: "pg_partitioned_table", object: of(relationClass, "r.partrelid"), id: "r.partrelid",
		fields: `'Columns', r.partattrs::int2[]`, detail: newDetail[partitionKeyRow], address: "'pg_class'::regclass, k.id, 0",
		texts: "pg_get_expr(r.partexprs, r.partrelid)", locks: true,
	},
	{
		catalog: "pg_statistic_ext", where: "r.stxexprs IS NOT NULL", object: of(relationClass, "r.stxrelid"),
		name: "r.stxname", detail: newDetail[statisticsRow],
		texts: "pg_get_expr(r.stxexprs, r.stxrelid)", locks: true,
	},
	{
		catalog: "pg_policy", object: of(relationClass, "r.polrelid"), name: "r.polname",
		fields: `'Command', r.polcmd::int, 'Roles', r.polroles::int8[], 'Restrictive', NOT r.polpermissive`, detail: newDetail[policyRow],
		texts: "pg_get_expr(r.polqual, r.polrelid), pg_get_expr(r.polwithcheck, r.polrelid)", locks: true,
	},
	{
		catalog: "pg_rewrite", object: of(relationClass, "r.ev_class"),
		name: "r.rulename", fields: `'Command', r.ev_type::int, 'Disabled', r.ev_enabled = 'D'`, detail: newDetail[ruleRow], builtin: true,
		texts: "CASE r.ev_type WHEN '1' THEN pg_get_viewdef(r.ev_class) ELSE pg_get_ruledef(r.oid) END", locks: true,
	},
	{
		// PostgreSQL 14 calls a partition's copy of a user's trigger internal too.
		catalog: "pg_trigger", object: of(relationClass, "r.tgrelid"), name: "r.tgname",
		where:  "NOT (r.tgisinternal AND r.tgconstraint <> 0 AND r.tgfoid < 16384)",
		fields: `'Type', r.tgtype, 'Deferrable', r.tgdeferrable, 'Function', r.tgfoid::int8, 'Disabled', r.tgenabled = 'D'`,
		detail: newDetail[triggerRow], texts: "pg_get_triggerdef(r.oid)", locks: true,
	},
	{
		catalog: "pg_type", object: of(typeClass, "r.oid"), name: "r.typname", namespace: "r.typnamespace", builtin: true,
		fields: `'Kind', r.typtype::int, 'Category', r.typcategory::int, 'Array', r.typarray::int8, 'Relation', r.typrelid::int8,
			'Collation', r.typcollation::int8, 'NotNull', r.typnotnull,
			'Element', CASE WHEN r.typtype = 'd' THEN r.typbasetype
				WHEN r.typsubscript = 'array_subscript_handler'::regproc THEN r.typelem END::int8,
			'Support', ARRAY[r.typinput, r.typoutput, r.typreceive, r.typsend, r.typmodin, r.typmodout,
				r.typanalyze, r.typsubscript]::int8[]`,
		detail: newDetail[typeRow], texts: "pg_get_expr(r.typdefaultbin, 0), format_type(nullif(r.typbasetype, 0), r.typtypmod)",
	},
	{catalog: "pg_enum", object: of(typeClass, "r.enumtypid"), name: "r.enumlabel", address: noAddress, detail: newDetail[enumLabelRow]},
	{
		catalog: "pg_constraint", where: "r.contype = 'c' AND r.contypid <> 0", object: of(typeClass, "r.contypid"),
		detail: newDetail[domainCheckRow], texts: "pg_get_expr(r.conbin, 0)", builtin: true,
	},
	rangeSource("r.rngtypid"),
	rangeSource("r.rngmultitypid"),
	{
		catalog: "pg_amop", object: of(typeClass, "greatest(r.amoplefttype, r.amoprighttype)"),
		changing: "greatest(r.amoplefttype, r.amoprighttype) >= 16384",
		fields:   `'Support', ARRAY(SELECT oprcode::int8 FROM pg_operator WHERE oid = r.amopopr)`, detail: newDetail[supportRow],
	},
	{
		catalog: "pg_amproc", object: of(typeClass, "greatest(r.amproclefttype, r.amprocrighttype)"),
		changing: "greatest(r.amproclefttype, r.amprocrighttype) >= 16384",
		fields:   `'Support', ARRAY[r.amproc::int8]`, detail: newDetail[supportRow],
	},
	{
		catalog: "pg_proc", object: of(functionClass, "r.oid"), name: "r.proname", namespace: "r.pronamespace", builtin: true,
		fields: `'Kind', r.prokind::int, 'Volatility', r.provolatile::int, 'Optional', r.pronargdefaults,
			'Language', (SELECT lanname FROM pg_language WHERE oid = r.prolang), 'Returns', r.prorettype::int8,
			'ReturnsSet', r.proretset, 'SecurityDefiner', r.prosecdef, 'Config', r.proconfig,
			'Owner', CASE WHEN r.prosecdef THEN pg_get_userbyid(r.proowner) END,
			'Types', coalesce(r.proallargtypes, r.proargtypes::oid[])::int8[], 'Modes', r.proargmodes, 'Names', r.proargnames,
			'Body', CASE WHEN r.oid >= 16384 THEN r.prosrc END, 'Parsed', r.prosqlbody IS NOT NULL`,
		detail: newDetail[functionRow], locks: true,
		texts: `CASE WHEN r.oid >= 16384 THEN pg_get_expr(r.proargdefaults, 0) END,
			CASE WHEN r.oid >= 16384 AND r.prosqlbody IS NOT NULL THEN pg_get_function_sqlbody(r.oid) END`,
	},
	{
		catalog: "pg_aggregate", object: of(functionClass, "r.aggfnoid"), id: "r.aggfnoid::oid", builtin: true,
		fields: `'Support', ARRAY[r.aggtransfn, r.aggfinalfn, r.aggcombinefn, r.aggserialfn, r.aggdeserialfn, r.aggmtransfn,
			r.aggminvtransfn, r.aggmfinalfn]::int8[] || ARRAY(SELECT oprcode::int8 FROM pg_operator WHERE oid = r.aggsortop)`,
		detail: newDetail[aggregateRow], address: "'pg_proc'::regclass, k.id, 0",
	},
	{
		catalog: "pg_operator", object: of(operatorClass, "r.oid"), name: "r.oprname", namespace: "r.oprnamespace", builtin: true,
		fields: `'Left', r.oprleft::int8, 'Right', r.oprright::int8, 'Result', r.oprresult::int8, 'Function', r.oprcode::int8,
			'Related', CASE WHEN r.oid >= 16384 THEN ARRAY[r.oprrest, r.oprjoin]::int8[] || ARRAY(
				SELECT o.oprcode::int8 FROM pg_operator o WHERE o.oid IN (r.oprcom, r.oprnegate, (
					SELECT max(oprcom) FROM pg_operator WHERE oid = r.oprnegate), (
					SELECT max(oprnegate) FROM pg_operator WHERE oid = r.oprcom))) END`,
		detail: newDetail[operatorRow],
	},
	{
		catalog: "pg_cast", object: of(castClass, "r.oid"), builtin: true,
		fields: `'Source', r.castsource::int8, 'Target', r.casttarget::int8, 'Function', r.castfunc::int8, 'Context', r.castcontext::int`,
		detail: newDetail[castRow],
	},
	{
		catalog: "pg_event_trigger", object: of(eventTriggerClass, "r.oid"),
		fields: `'Function', CASE WHEN r.evtenabled <> 'D' THEN r.evtfoid::int8 END`, detail: newDetail[eventTriggerRow],
	},
	memberSource(relationClass, "pg_class"),
	memberSource(typeClass, "pg_type"),
	memberSource(functionClass, "pg_proc"),
	memberSource(operatorClass, "pg_operator"),
	nameSource("pg_collation", "r.collname", "r.collnamespace"),
	nameSource("pg_opclass", "r.opcname", "r.opcnamespace"),
	nameSource("pg_ts_config", "r.cfgname", "r.cfgnamespace"),
	nameSource("pg_ts_dict", "r.dictname", "r.dictnamespace"),
}

func rangeSource(typeOID string) source {
	return source{
		catalog: "pg_range", object: of(typeClass, typeOID), id: typeOID, builtin: true,
		fields: `'Element', r.rngsubtype::int8, 'Support', ARRAY[r.rngcanonical, r.rngsubdiff]::int8[]`,
		detail: newDetail[supportRow], address: "'pg_type'::regclass, k.id, 0",
	}
}

func memberSource(c class, catalog string) source {
	return source{
		catalog: "pg_depend", object: of(c, "r.objid"), id: "r.objid", builtin: true,
		where:  "r.refclassid = 'pg_extension'::regclass AND r.deptype = 'e' AND r.classid = '" + catalog + "'::regclass",
		fields: `'Extension', (SELECT max(extname::text) FROM pg_extension WHERE oid = r.refobjid)`,
		detail: newDetail[memberRow], address: noAddress,
	}
}

func nameSource(catalog, name, namespace string) source {
	return source{
		catalog: catalog, object: of(nameClass, "r.oid"),
		name: name, namespace: namespace, detail: newDetail[nameRow],
	}
}
