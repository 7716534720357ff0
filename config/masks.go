package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/input/spelling"
)

func readForbidden(v value) enforce.Forbidden {
	return enforce.Forbidden(v.oneOf(string(enforce.DenyForbidden), string(enforce.MaskForbidden)))
}

func readWithoutConsent(v value) enforce.WithoutConsent {
	return enforce.WithoutConsent(v.oneOf(string(enforce.HideIfTouched), string(enforce.HideRows), string(enforce.MaskCells)))
}

const maskForms = "pseudonym, {value: unknown}, {last: 4} or {truncate: year}"

var maskKinds = []string{string(catalog.MaskPseudonym), string(catalog.MaskValue), string(catalog.MaskLast), string(catalog.MaskTruncate)}

func readMask(v value) *catalog.Mask {
	if !v.is(yaml.MappingNode) {
		return parsed(v, nil, parseMaskName)
	}
	given := entries(v, func(key string) (catalog.MaskKind, error) {
		if kind := find(key, maskKinds); kind != "" {
			return catalog.MaskKind(kind), nil
		}
		return "", unknownMask(key)
	})
	if len(given) != 1 {
		if len(given) > 1 || len(v.node.Content) == 0 {
			v.errorf("give one mask: %s", maskForms)
		}
		return nil
	}
	mask, argument := &catalog.Mask{Kind: given[0].key}, given[0].value
	switch mask.Kind {
	case catalog.MaskValue:
		mask.Value = readMaskValue(argument)
	case catalog.MaskLast:
		mask.Value = parsed(argument, "", parseCount)
	case catalog.MaskTruncate:
		mask.Value = argument.oneOf("year", "month")
	case catalog.MaskPseudonym:
		argument.errorf("it takes no argument; write `mask: pseudonym`")
	}
	return mask
}

func parseMaskName(text string) (*catalog.Mask, error) {
	switch kind := catalog.MaskKind(find(text, maskKinds)); kind {
	case catalog.MaskPseudonym:
		return &catalog.Mask{Kind: kind}, nil
	case "":
		return nil, unknownMask(text)
	default:
		return nil, fmt.Errorf("the mask %q needs an argument; use one of %s", text, maskForms)
	}
}

func unknownMask(name string) error {
	return fmt.Errorf("unknown mask %q%s; use one of %s", name, spelling.Suggest(name, maskKinds), maskForms)
}

// readMaskValue accepts an empty string, which no other key does.
func readMaskValue(v value) string {
	if v.is(yaml.ScalarNode) && v.node.ShortTag() == "!!str" && strings.TrimSpace(v.node.Value) == "" {
		return v.node.Value
	}
	return v.text()
}

func parseCount(text string) (string, error) {
	count, err := strconv.ParseInt(text, 10, 16)
	if err != nil || count < 1 {
		return "", fmt.Errorf("expected the number of characters to show, as in {last: 4}, not %q", text)
	}
	return strconv.FormatInt(count, 10), nil
}

// pathKey matches one key and the dot after it.
var pathKey = regexp.MustCompile(`^(?:"((?:[^"]|"")*)"|([^."\[\]*$>]+))(\.|$)`)

// parsePath returns the keys of a dotted path, joined by NULs.
func parsePath(text string) (string, error) {
	var keys []string
	for rest := text; ; {
		match := pathKey.FindStringSubmatch(rest)
		if match == nil || strings.ContainsRune(rest, 0) {
			return "", errors.New(strconv.Quote(text) + ` is no path; join keys with dots, as in billing.iban, and leave arrays out. ` +
				`A key with special characters takes double quotes inside single ones: '"a.b".c'`)
		}
		keys, rest = append(keys, strings.ReplaceAll(match[1], `""`, `"`)+match[2]), rest[len(match[0]):]
		if match[3] == "" {
			return strings.Join(keys, "\x00"), nil
		}
	}
}

// readPaths sorts them, since their order does not count.
func readPaths(v value) (paths []catalog.JSONPath) {
	for _, e := range entries(v, parsePath) {
		paths = append(paths, catalog.JSONPath{Keys: strings.Split(e.key, "\x00"), Class: parsed(e.value, "", catalog.ParseClass)})
	}
	slices.SortFunc(paths, func(x, y catalog.JSONPath) int { return slices.Compare(x.Keys, y.Keys) })
	return paths
}
