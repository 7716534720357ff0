package scan

import (
	_ "embed"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// These detectors read words rather than digits. They serve where a column's name says nothing.

//go:embed given_names.txt
var givenNameList string

//go:embed family_names.txt
var familyNameList string

var (
	givenNames  = terms(givenNameList)
	familyNames = terms(familyNameList + `~sson ~nsen ~rsen ~lsen ~mann ~ski ~ska ~cki ~cka ~czyk ~wicz ~escu ~enko ~ova ~qvist ~strom ~elli ~etti ~ucci ~ez ~oglu ~poulos`)
	honorifics  = terms(`mr mrs ms miss dr dra prof herr frau mme mlle sr sra dott dottssa sig pan pani lek mgr dhr mevr`)
	particles   = terms(`de del della di da do dos das du la le van von der den ten ter zu el al bin y e`)
	streetWords = terms(`street st road rd avenue ave av lane ln drive close court crescent terrace way boulevard blvd bd square gardens
		~strasse ~straße str ~weg ~allee ~platz ~gasse rue chemin impasse quai place calle avenida avda plaza paseo carrer via viale piazza corso vicolo
		~straat ~laan ~plein ~gracht ~kade rua travessa praça alameda ul ulica aleja osiedle ~gatan ~vägen`)

	legalForms    = terms(`ltd limited plc llp llc inc corp gmbh ag kg ohg gbr ug ev sarl sas sasu eurl srl spa snc bv nv vof lda ltda eireli oy aps`)
	premisesWords = terms(`centre center central north south east west office branch depot store shop clinic hospital surgery school college academy
		university hotel station airport warehouse services supplies group holdings partners solutions systems logistics trust council bank insurance labs
		street road avenue square plaza saint st zentrum zentrale mitte nord sud ost filiale werk haus schule klinik praxis apotheke agence ouest gare ecole
		lycee clinique groupe centro norte sur sul oeste oficina tienda colegio grupo san santa sede ovest centrum noord zuid oost oddzial residence villa
		chateau castle house hall park foundation fund`)
	roleMailboxes = terms(`info contact office sales orders support admin hello help enquiries accounts billing service reception bookings team noreply
		kontakt vertrieb bestellung buero verwaltung zentrale accueil commandes agence contacto ventas pedidos recepcion oficina ordini vendite
		amministrazione segreteria verkoop receptie geral vendas contato biuro sekretariat`)

	traitValues = terms(`m f w male female man woman nonbinary mannlich weiblich divers homme femme masculin feminin hombre mujer masculino femenino
		feminino maschio femmina vrouw kobieta mezczyzna mr mrs ms miss mx dr herr frau mme mlle monsieur madame sr sra srta sig sigra dhr mevr pan pani
		single married divorced widowed separated cohabiting ledig verheiratet geschieden verwitwet celibataire marie mariee divorce veuf veuve pacse
		soltero soltera casado casada divorciado divorciada viudo viuda solteiro celibe nubile coniugato coniugata gehuwd ongehuwd gescheiden
		mother father spouse wife husband son daughter sister brother mutter vater mere pere madre padre moeder vader`)
	beliefValues = terms(`catholic protestant anglican christian muslim islam jewish hindu sikh buddhist atheist agnostic orthodox katholisch evangelisch
		muslimisch konfessionslos catholique musulman juif catolico catolica cattolico musulmano katholiek moslim katolik heterosexual homosexual bisexual gay
		lesbian caucasian hispanic latino caribbean`)
	healthValues = terms(`~diabet ~asthma asma asthme astma ~epilep ~allerg ~alergi ~hypertens ~hipertens ~arthrit ~arthros cancer krebs tumour tumor ~depressi
		depresion anxiety ~dement ~demenz alzheimer parkinson autism autismus adhd adhs ~dyslex ~migrain migrane ~fractur ~fraktur frattura sprain entorse
		esguince whiplash concussion headache toothache fever fieber fievre fiebre febbre influenza grippe gripe griep covid ~infecti ~infekt ~bronchit ~pneumon
		eczema copd hiv hepatitis pregnant pregnancy schwanger enceinte embarazo gravidanza zwanger wheelchair rollstuhl pacemaker ~dialys ~chemother
		~insulin ~penicil ~amoxicil ~metformin warfarin ~paracetamol ~ibuprofen aspirin salbutamol sertraline ramipril ~omeprazol inhaler epipen coeliac celiac
		~lumbal lombalgie ~intoleran cukrzyca ~nadcisnieni`)

	initialAndName = compile(`^(\p{Lu}\. ?){1,3}\p{Lu}[\pL'-]{2,}$|^\p{Lu}[\pL'-]{2,},? (\p{Lu}\. ?){1,3}$`)
	houseNumber    = compile(`(^|[ ,])\d{1,5}[a-zA-Z]?($|[ ,/-])`)
)

const longestPhrase = 100 // bytes

func startsUpper(word string) bool {
	first, _ := utf8.DecodeRuneInString(word)
	return unicode.IsUpper(first)
}

// isPersonName recognises a few capitalised words with a common name, a title or initials among them.
func isPersonName(value string) bool {
	const mostWords = 5
	if len(value) > longestPhrase || strings.ContainsAny(value, "0123456789@:&_") {
		return false
	}
	written := strings.Fields(value)
	if len(written) > mostWords || slices.ContainsFunc(written, func(word string) bool { return !startsUpper(word) && !particles.lists(word) }) {
		return false
	}
	words := splitWords(value)
	if slices.ContainsFunc(words, legalForms.lists) || len(words) > 1 && slices.ContainsFunc(words, premisesWords.lists) {
		return false
	}
	return slices.ContainsFunc(words, func(word string) bool { return givenNames.lists(word) }) ||
		len(words) > 1 && (honorifics.lists(words[0]) || slices.ContainsFunc(words, familyNames.heads) || initialAndName.matches(value))
}

// isStreetAddress wants a house number, a word for a street, and a name for it.
func isStreetAddress(value string) bool {
	if len(value) > longestPhrase || countDigits(value) == 0 || !strings.Contains(value, " ") || !strings.ContainsFunc(value, unicode.IsUpper) {
		return false
	}
	namesStreet := func(word string) bool {
		return streetWords.lists(word) || slices.ContainsFunc(streetWords().inside, func(ending string) bool { return strings.HasSuffix(word, ending) })
	}
	words := strings.FieldsFunc(strings.ToLower(value), func(c rune) bool { return !unicode.IsLetter(c) })
	return slices.ContainsFunc(words, namesStreet) && houseNumber.matches(value)
}

// isProse recognises what someone has typed, as opposed to a label or a code.
func isProse(value string) bool {
	const fewestWords = 4
	words, lower := 0, 0
	for word := range strings.FieldsSeq(value) {
		if first, _ := utf8.DecodeRuneInString(word); unicode.IsLetter(first) {
			if words++; unicode.IsLower(first) {
				lower++
			}
		}
	}
	return words >= fewestWords && lower >= 2 && value[0] != '{' && value[0] != '['
}

// isTrait recognises a sex, a title, a marital status or a relative.
func isTrait(value string) bool {
	const longest = 16
	return len(value) <= longest && countDigits(value) == 0 && traitValues.lists(strings.Join(splitWords(value), ""))
}

func namesBelief(value string) bool {
	const longest = 30
	return len(value) <= longest && countDigits(value) == 0 && slices.ContainsFunc(splitWords(value), beliefValues.lists)
}

// mentionsHealth looks for an illness or a medicine in the first words.
func mentionsHealth(value string) bool {
	if strings.ContainsAny(value, "@_{") {
		return false
	}
	return slices.ContainsFunc(splitWords(value[:min(len(value), longestPhrase)]), healthValues.opens)
}

// isOrganisation recognises the name of a firm or its premises, and a mailbox that is no one person's.
func isOrganisation(value string) bool {
	if mailbox, _, found := strings.Cut(value, "@"); found {
		return roleMailboxes.lists(strings.TrimRight(mailbox, "0123456789"))
	}
	if len(value) > longestPhrase || !startsUpper(value) || !strings.Contains(value, " ") {
		return false
	}
	words := splitWords(strings.ReplaceAll(value, ".", ""))
	return slices.ContainsFunc(words, legalForms.lists) || len(words) > 1 && slices.Contains([]string{"sa", "sl", "ab", "oo"}, words[len(words)-1])
}

// isCaption recognises a text that cannot be someone's whole name.
func isCaption(value string) bool {
	written := strings.Fields(value)
	return len(value) > longestPhrase || strings.ContainsAny(value, "@&:") || len(written) == 1 || countDigits(value) > 0 || slices.ContainsFunc(written, func(word string) bool {
		return !startsUpper(word) && !particles.lists(word) || premisesWords.lists(strings.ToLower(word)) || isAcronym(word) && value != strings.ToUpper(value)
	})
}

func isAcronym(word string) bool {
	return len(word) > 1 && len(word) <= 3 && !strings.ContainsFunc(word, func(c rune) bool { return !unicode.IsUpper(c) })
}
