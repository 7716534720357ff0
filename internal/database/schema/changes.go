package schema

import (
	"bytes"
	"context"
	"slices"
)

// maxRounds bounds the chase of a catalog that never stops changing.
const maxRounds = 4

// catchUp brings the draft's parts up to date. The server deparses by the latest names, not by a statement's
// snapshot, so texts count as right only once a further listing shows that nothing moved meanwhile.
func (l *loader) catchUp(ctx context.Context) error {
	var unconfirmed []partKey
	for round := 0; ; round++ {
		changed, gone, err := l.list(ctx)
		if err != nil {
			return err
		}
		if !slices.ContainsFunc(slices.Concat(changed, gone), l.draft.isNamed) {
			unconfirmed = nil
		}
		if round == maxRounds {
			l.draft.markStale(unconfirmed)
			return nil
		}
		wanted := slices.Concat(changed, unconfirmed)
		if round == 0 {
			wanted = append(wanted, l.doubtful()...)
		}
		for _, key := range gone {
			l.draft.put(key, nil)
		}
		if len(wanted) == 0 {
			return nil
		}
		if unconfirmed, err = l.refresh(ctx, wanted, gone); err != nil {
			return err
		}
		if l.frozen || l.session && len(unconfirmed) == 0 {
			return nil
		}
	}
}

// list returns the keys of the parts that are new or changed, and of those that are gone.
func (l *loader) list(ctx context.Context) (changed, gone []partKey, err error) {
	rows, err := l.query(ctx, l.listSQL(l.draft.Schema))
	if err != nil {
		return nil, nil, err
	}
	for _, row := range rows {
		if len(row) != 2 {
			return nil, nil, errMalformed
		}
		number, err := parseIndex(row[0], bucketCount)
		if err != nil {
			return nil, nil, err
		}
		listed := map[partKey]bool{}
		for entry := range bytes.FieldsFuncSeq(row[1], func(r rune) bool { return r == ',' }) {
			key, version, err := parseKey(bytes.Fields(entry))
			if err != nil {
				return nil, nil, err
			}
			listed[key] = true
			if p := l.draft.part(key); p == nil || p.version != version {
				changed = append(changed, key)
			}
		}
		for p := range partsIn(l.draft.buckets[number]) {
			if !listed[p.partKey] {
				gone = append(gone, p.partKey)
			}
		}
	}
	if l.frozen && len(gone) > 0 {
		gone, err = l.withoutSurvivors(ctx, gone)
	}
	return changed, gone, err
}

// withoutSurvivors tells the parts that are gone from those that are only too new for the snapshot.
func (l *loader) withoutSurvivors(ctx context.Context, unseen []partKey) ([]partKey, error) {
	rows, err := l.query(ctx, survivorsSQL(l.draft.Schema, unseen))
	if err != nil {
		return nil, err
	}
	survives := map[partKey]bool{}
	for _, row := range rows {
		if len(row) != 1 {
			return nil, errMalformed
		}
		i, err := parseIndex(row[0], len(unseen))
		if err != nil {
			return nil, err
		}
		survives[unseen[i]] = true
	}
	return slices.DeleteFunc(unseen, func(key partKey) bool { return survives[key] }), nil
}

// refresh reads the wanted parts, then those that their changes put out of date.
// It returns the keys of the parts for which it deparsed anything.
func (l *loader) refresh(ctx context.Context, wanted, gone []partKey) (deparsed []partKey, err error) {
	parts, err := l.read(ctx, wanted)
	if err != nil {
		return nil, err
	}
	var effects renames
	for _, key := range gone {
		effects.noteColumn(l.draft.Schema, key)
	}
	for _, p := range parts {
		effects.note(l.draft.Schema, p)
	}
	outdated := effects.outdated(l.draft.Schema, parts)
	l.draft.store(parts)
	if len(outdated) > 0 {
		l.draft.markStale(outdated)
		again, err := l.read(ctx, outdated)
		if err != nil {
			return nil, err
		}
		l.draft.store(again)
		parts = append(parts, again...)
	}
	for _, p := range parts {
		if p.state == textsCurrent && p.source != columnSource && slices.ContainsFunc(p.Texts, func(text string) bool { return text != "" }) {
			deparsed = append(deparsed, p.partKey)
		}
	}
	return deparsed, nil
}

// store keeps the last texts of an unchanged part that could not be deparsed.
func (d *draft) store(parts []*part) {
	for _, p := range parts {
		if old := d.part(p.partKey); p.state == textsMissing && old != nil && old.version == p.version && old.state != textsMissing {
			p.Texts, p.state = old.Texts, textsStale
		}
		d.put(p.partKey, p)
	}
}

func (d *draft) markStale(keys []partKey) {
	for _, key := range keys {
		if p := d.part(key); p != nil && p.state == textsCurrent {
			d.put(key, p.withState(textsStale))
		}
	}
}

// isNamed reports whether the draft has that part, and texts can mention it.
func (d *draft) isNamed(key partKey) bool {
	return sources[key.source].name != "" && d.part(key) != nil
}

// doubtful returns the keys of the parts to read again even if their rows are unchanged:
// those with unsettled texts, and those that name a role.
func (l *loader) doubtful() []partKey {
	if l.draft.Settled() && !l.rolesChanged {
		return nil
	}
	var keys []partKey
	for p := range partsIn(l.draft.buckets[:]...) {
		function, _ := p.Detail.(*functionRow)
		if p.state != textsCurrent || l.rolesChanged && function != nil && function.SecurityDefiner {
			keys = append(keys, p.partKey)
		}
	}
	return keys
}
