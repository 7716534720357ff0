package scan

import (
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/input/spelling"
	"github.com/consentproxy/consentproxy/internal/input/yamlfile"
)

var fidesClasses = map[string]catalog.Class{
	"system": catalog.Public, "system.authentication": catalog.Confidential, "user": catalog.PII,
	"user.authorization": catalog.Confidential, "user.credentials": catalog.Confidential, "user.authorization.biometric": catalog.Sensitive,
	"user.financial": catalog.Financial, "user.payment": catalog.Financial, "user.financial.credit_card": catalog.PCI,
	"user.health_and_medical": catalog.PHI, "user.biometric.health": catalog.PHI, "user.biometric_health": catalog.PHI, "user.genetic": catalog.PHI,
	"user.biometric": catalog.Sensitive, "user.government_id": catalog.Sensitive, "user.criminal_history": catalog.Sensitive,
	"user.race": catalog.Sensitive, "user.race_ethnicity": catalog.Sensitive, "user.religious_belief": catalog.Sensitive,
	"user.political_opinion": catalog.Sensitive, "user.sexual_orientation": catalog.Sensitive,
}

// groupings are levels that only some versions of the taxonomy have.
var groupings = strings.NewReplacer(".provided", "", ".derived", "", ".identifiable", "", ".demographic", "")

// fidesFinding maps a category by its longest known prefix.
func fidesFinding(category string) (f finding) {
	plain := groupings.Replace(category) + "."
	for prefix := plain; f.class == "" && strings.Contains(prefix, "."); {
		prefix = prefix[:strings.LastIndex(prefix, ".")]
		f = finding{class: fidesClasses[prefix], reason: ": " + category}
	}
	if strings.HasPrefix(plain, "user.contact.") {
		f.scopes = []catalog.Scope{catalog.ContactInfo}
	}
	return f
}

func (im *Import) readFides(data []byte) {
	documents, fault := yamlfile.Parse(data)
	if fault != nil {
		im.errorf(fault.Line, "%s", fault.Cause)
	}
	for _, document := range documents {
		// Decoding refuses anchors that contain themselves or multiply without bound.
		if err := document.Decode(new(any)); err != nil {
			im.errorf(document.Line, "%s", err)
			continue
		}
		for _, dataset := range under(document, "dataset") {
			for _, collection := range under(dataset, "collections") {
				for _, field := range under(collection, "fields") {
					im.addField(imported{table: nameOf(collection), column: nameOf(field), line: field.Line}, field)
				}
			}
		}
	}
}

// addField counts the fields nested in a JSON column as that column.
func (im *Import) addField(e imported, field *yaml.Node) {
	for _, category := range under(field, "data_categories") {
		if e.finding = fidesFinding(strings.ToLower(strings.TrimSpace(category.Value))); e.finding.class == "" {
			im.errorf(category.Line, "the category %q is under neither user nor system; rename it", category.Value)
		}
		im.entries = append(im.entries, e)
	}
	for _, nested := range under(field, "fields") {
		im.addField(e, nested)
	}
}

func nameOf(node *yaml.Node) string {
	if names := under(node, "name"); len(names) > 0 {
		return strings.TrimSpace(names[0].Value)
	}
	return ""
}

// under returns the items of a key in any spelling. A single value counts as a list of one.
func under(mapping *yaml.Node, name string) (items []*yaml.Node) {
	var values map[string]yaml.Node
	if mapping.Decode(&values) != nil {
		return nil
	}
	for given, value := range values {
		node := dealias(&value)
		switch {
		case spelling.Fold(given) != spelling.Fold(name) || node.ShortTag() == "!!null":
		case node.Kind == yaml.SequenceNode:
			for _, item := range node.Content {
				items = append(items, dealias(item))
			}
		default:
			items = append(items, node)
		}
	}
	return items
}

func dealias(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}
