package scan

import "github.com/consentproxy/consentproxy/catalog"

// kind is one sort of data that deserves a class. Its terms are English, German, French, Spanish, Italian,
// Dutch, Portuguese, Polish and Swedish, in lower case and without accents.
type kind struct {
	label   string
	class   catalog.Class
	contact bool // it belongs to the scope contact_info
	reach   reach
	shapes  shape
	terms   lexicon
}

// reach says where a term means personal data.
type reach uint8

const (
	anywhere       reach = iota
	unlessOfThing        // a shop has an address too
	inPersonalRows       // in rows that are, or lead to, people
	ofPeople             // in a table of people, or beside a word for a person, as in customer_name
	inCards
)

func (r reach) context() string {
	switch r {
	case inPersonalRows:
		return ", in rows that belong to people"
	case ofPeople:
		return ", said of a person"
	case inCards:
		return ", in a table of means of payment"
	}
	return ""
}

const (
	written  = textual | document | binary
	numbered = written | integer | decimal
	stated   = numbered | boolean | enumerated | day
)

var emailWords = terms(`~email mail emailaddress emailaddr mailaddress emailadresse mailadresse emailadres eml courriel mel adressemail adresseemail
	correo correoelectronico postaelettronica epost correio`)

var personalNames = terms(`~firstname ~lastname ~surname ~forename givenname familyname middlename maidenname middleinitial fname lname mname fstnm
	firstnm lastnm frstnm lstnm namefirst namelast ~vorname ~nachname ~familienname ~geburtsname ~prenom nomdefamille nomfamille nomdenaissance ~apellido
	~cognome ~voornaam ~achternaam tussenvoegsel voorletter ~sobrenome apelido imie ~nazwisko fornamn efternamn surnm forenm sname preferredname legalname
	birthname nomusage nomjeunefille primernombre primerapellido nomeproprio imiona roepnaam meisjesnaam rufname ~zuname`)

var identityNumbers = terms(`ssn socialsecurity socsec nationalid natid nationalinsurance nino ninumber nationalnumber ~passport taxid taxpayerid tin
	driverlicense driverslicense drivinglicence drivinglicense driverlicence dlnumber dlno idcard idnumber identitycard governmentid personalid ~steuerid
	steueridentifikationsnummer ~sozialversicherung svnr svnummer ~ausweis ~reisepass passnummer ~fuhrerschein ~fuehrerschein ahv nir numsecu numerosecu
	securitesociale ~passeport permisdeconduire dni nie nif curp ~pasaporte seguridadsocial codicefiscale codfisc ~passaporto bsn sofinr sofinummer
	legitimatie legitnr ~burgerservicenummer rijksregisternummer ~paspoort ~rijbewijs cpf ~passaporte pesel ~personnummer cpr nationalinsurancenumber
	ninum ppsn sin socialinsurance utr taxnumber taxref taxcode idproof proofofid iddoc iddocument identitydocument identitynumber documentnumber
	docnumber traveldoc traveldocument visanumber visano residencepermit workpermit knowntraveler knowntraveller redress licenceno licenseno ~steuernummer
	steuernr ~rentenversicherung rvnr ~aufenthaltstitel numss nss cni pieceidentite piecedidentite titredesejour titresejour numerofiscal numfiscal
	numdocumento numerodocumento cedula afiliacionss cartaidentita cartadidentita tesserasanitaria patente identiteitsbewijs insz rg pis cnh niss
	cartaocidadao dowod dowodu paszport paszportu hetu fodselsnummer aadhaar pieceid numpiece numalloc allocataire drivinglicenceno carnetconducir
	permisoconducir permisoconduccion`)

var (
	email = kind{"an email address", catalog.PII, true, unlessOfThing, written, emailWords}
	phone = kind{"a phone number", catalog.PII, true, unlessOfThing, numbered, terms(`~phone tel telno telnr mobile mob cell cellular fax msisdn whatsapp
		phn phno ~telefon ~telefoon handy handynummer mobil mobilnummer ~rufnummer ~festnetz portable movil celular cellulare mobiel gsm telemovel landline
		callback callerid dialled dialed anumber bnumber contactno contactnumber sms pager ~durchwahl telefax tfno tlf telf fone telem komorka recapito`)}
	ipAddress = kind{"an IP address", catalog.PII, false, unlessOfThing, textual | network | integer, terms(`ip ipaddress ipaddr ipadresse adresseip
		direccionip remoteaddr remoteaddress clientip macaddress ipv`)}
	nationalID = kind{"a national id", catalog.Sensitive, false, anywhere, numbered, identityNumbers}
	cardNumber = kind{"payment card data", catalog.PCI, false, anywhere, numbered | day, terms(`~cardnumber cardno cardnum creditcard debitcard ccnumber
		ccnum ccno cvv cvc cardholder nameoncard cardexpiry cardexp ccexp cardlast cclast cardtoken maskedpan cardpan ~kreditkarte karteninhaber cartebancaire
		numerocb cryptogramme numerotarjeta tarjetacredito tarjetadecredito cartadicredito numerocarta cartaodecredito cardlastfour numcarte numerocarte
		cartecredit numcarta numtarjeta numerocartao finalcartao kaartnummer kortnummer`)}
	bankAccount = kind{"a bank account", catalog.Financial, false, unlessOfThing, numbered, terms(`~iban bic swift ~bankaccount bankacct accountnumber
		accountno acctno acctnum achaccount routingnumber routingno sortcode ~kontonummer kontonr blz ~bankleitzahl ~bankverbindung rib comptebancaire
		cuentabancaria numerocuenta contocorrente ~rekeningnummer ~bankrekening bankdetails bankcode beneacct accno accnum mandate sepa ~mandatsreferenz
		mandatsref rum coordonneesbancaires domiciliacion contabancaria contacorrente agconta rachunek rachunku nrrach nrkonta girorekening bankgiro ktonr kto
		bankverb`)}
	credential = kind{"a password or token", catalog.Confidential, false, anywhere, written | identifier, terms(`~password passwd pwd pwhash passhash
		passphrase secret apikey apitoken accesstoken refreshtoken authtoken sessiontoken resettoken remembertoken token privatekey totp otp salt
		securityanswer recoverycode backupcode signingkey encryptionkey pin pinhash pincode ~passwort ~kennwort motdepasse mdp ~contrasena ~wachtwoord senha
		haslo losenord pswd pword pw passcode memorable memorableword secretanswer mmn mothersmaiden mfa puk accesscode doorcode keysafe jwt bearer sessionkey
		~sicherheitsantwort ~geheim ~zugangscode jeton digicode codeacces reponsesecrete respuestasecreta parolachiave hasla toegangscode`)}
	position = kind{"a position", catalog.PII, false, inPersonalRows, decimal | textual | spatial | document, terms(`latitude longitude lat lng lon gps
		geolocation coordinate coords breitengrad langengrad laengengrad latitud longitud latitudine longitudine`)}
	bareName = kind{"a name", catalog.PII, false, ofPeople, written, terms(`~name nm nom nombre nome ~naam namn`)}
	amount   = kind{"an amount of money", catalog.Financial, false, inPersonalRows, decimal | integer, terms(`amount amt total subtotal balance bal price
		fee cost charge debt commission earning premium refund payout deposit ~betrag summe ~gebuhr ~gebuehr ~preis saldo ~kontostand ~beitrag ~pramie
		~praemie montant solde prime cotisation remboursement cuota deuda premio premie prix importe monto precio importo totale prezzo ~bedrag totaal prijs
		kwota belopp arrears outstanding owed overdraft paid due rent donation pledge gift fare fine tip penalty instalment installment payment spend spent
		refunded ~abschlag ~guthaben ~forderung ~ruckstand ~rueckstand miete kaution brutto netto spende mnt mt loyer caution impaye arriere dette acompte
		honoraire don alquiler fianza pagado insoluto versato canone quota valor vl divida pago huur schuld borg betaald oplata wplata zaleglosc kara avgift
		depotgarantie garantie`)}
	fullName = kind{"a person's name", catalog.PII, false, unlessOfThing, written, terms(`fullname username nickname screenname nextofkin emergencycontact
		~notfallkontakt contacturgence contactdurgence contactoemergencia noodcontact benutzername ~kontoinhaber nomcomplet nombrecompleto nomecompleto
		gebruikersnaam displayname knownas alias nok signatory accountholder accountname embossedname nominativo nomprenom pseudo ~kontaktperson naamvoluit
		accname acctname ktoinh`)}
	postalAddress = kind{"a postal address", catalog.PII, true, unlessOfThing, numbered, terms(`~address addr ~street zip zipcode postcode postalcode postal housenumber houseno pobox
		~adresse ~anschrift ~strasse hausnummer hausnr plz ~postleitzahl ~wohnort rue codepostal ~direccion domicilio calle codigopostal ~indirizzo adres ~straat huisnummer
		~woonplaats endereco morada rua cep ulica kodpocztowy ~adress postnummer
		addressline addrline ln doornumber flatno eircode pcode ~zusatzadresse hnr adr voie lieudit codpostal cpostal via civico logradouro bairro nrdomu
		nrlokalu huisnr gata`)}
	device = kind{"a device or vehicle", catalog.PII, false, inPersonalRows, textual, terms(`useragent deviceid devicefingerprint imei idfa advertisingid
		cookie cookieid licenseplate licenceplate numberplate plate vin ~kennzeichen immatriculation matricula targa kenteken imsi iccid mac udid devicetoken
		pushtoken vehiclereg regplate ~fahrgestell plaque placa rejestracyjny locator pnr meterid meterno mpan mprn maloid ~zahlernummer ~zaehlernummer pdl
		cups`)}
	trait = kind{"a personal trait", catalog.PII, false, ofPeople, stated, terms(`gender sex age nationality citizenship marital maritalstatus salutation
		pronoun occupation jobtitle profession employer bio biography photo picture avatar signature login handle deathdate dateofdeath ~geschlecht alter
		anrede ~staatsangeh nationalitat familienstand beruf foto sexe civilite nationalite situationfamiliale sexo genero edad nacionalidad estadocivil
		profesion sesso eta nazionalita statocivile geslacht leeftijd nationaliteit plec citizen honorific initials spouse partner relationship dependants
		dependents household education degree qualification school height weight shoesize eyecolor eyecolour deceased cv resume linkedin twitter facebook
		instagram website loyaltynumber frequentflyer badge employeenumber staffnumber membershipnumber ~arbeitgeber ~personalnummer ~kundennummer ~kinder
		~lebenslauf kennung taetigkeit tatigkeit ~sterbe employeur metier enfants deces identifiant parentesco ocupacion hijos professione profissao
		naturalidade nacionalidade beroep werkgever burgerlijkestaat zawod obywatelstwo stancywilny yrke kon anzpersonen ~verbrauch consumption consommation
		consumo`)}
	longAgo  = kind{label: "a date that could be a birthday", class: catalog.PII, reach: ofPeople}
	freeText = kind{"free text", catalog.PII, false, inPersonalRows, textual, terms(`klacht note comment remark message body feedback memo freetext ~notiz
		~bemerkung ~kommentar nachricht commentaire remarque nota comentario observacion mensaje commento messaggio ~opmerking notitie observacoes uwagi rmk
		cmt cmnt narrative complaint coverletter transcript specialrequest instruction ~vermerk ~anmerkung ~freitext anschreiben eindruck ~hinweis beschwerde
		obs observation motif reclamation annotazioni osservazioni observacao toelichting opis notatka komentarz anteckning summary grund`)}
)

// kinds lists the stricter first, which win a tie.
var kinds = []*kind{
	&credential, &cardNumber,
	{"payment card data", catalog.PCI, false, inCards, numbered | day, terms(`pan number num expiry expiration expires exp holder holdername lastfour last token fingerprint
		nummer inhaber ablauf gultigbis gueltigbis numero titulaire titular caducidad scadenza vervaldatum
		nbr cvn valid validade scad waznosc`)},
	{"health data", catalog.PHI, false, inPersonalRows, stated, terms(`~diagnos ~diagnoz dx icd ~allerg ~alergi medication medicine ~medical mrn nhsnumber nhsno bloodtype bloodgroup
		bloodpressure heartrate bmi symptom treatment prescription dosage ~disabilit ~pregnan smoker vaccin vaccination illness sickleave sickness accessibility dietary injury health ~krank
		~blutgruppe ~medikament ~behinder ~schwanger ~gesundheit ~befund ~anamnes versichertennummer groupesanguin maladie traitement antecedent handicap sante enceinte blessure fumeur ~verletzung raucher fumador lesion fumatore roker letsel
		gruposanguineo enfermedad tratamiento discapacidad salud grupposanguigno malattia terapia disabilita bloedgroep ziekte medicatie gezondheid doenca choroba
		wheelchair mobility impairment specialassistance specialneeds medicalcondition condition diet vulnerability vulnerable carer therapy surgery hiv
		diabetes gp pulse glucose cholesterol ~pflege ~schwerbehind gdb ~therapie ~attest ~diat ~rollstuhl ~beatmung ~arbeitsunfahig pathologie invalidite
		rqth pmr mobilitereduite arretmaladie regimealimentaire patologia patologie idoneita invalidita farmaco posologia medicamento deficiencia saude
		minusvalia medicacion beperking aandoening ~niepelnospr alergia leki sjukdom`)},
	&nationalID,
	{"a special category of data", catalog.Sensitive, false, inPersonalRows, stated, terms(`~religi ~ethnic race racial sexualorientation sexuality
		political politics tradeunion unionmbr unionmember unionmembership biometric faceprint faceembedding fingerprinttemplate genetic dna criminal
		conviction ~konfession ~gewerkschaft ~vorstrafe ~kirchensteuer ~ethni syndicat syndique casierjudiciaire etnia raza sindicato afiliacionsindical
		sindacato geloof vakbond etniciteit wyznanie faith denomination caste dbs crb criminalrecord offence offense asylum refugee immigration politicalparty
		pep ~fuhrungszeugnis ~fuehrungszeugnis casier origineethnique orientationsexuelle antecedentespenales violencia casellario strafblad karalnosc immig
		mealpref mealpreference ~hartefall ~haertefall`)},
	&bankAccount,
	{"income or credit", catalog.Financial, false, unlessOfThing, numbered, terms(`~salary ~salarie wage income grosspay netpay basepay hourlyrate payrate bonus compensation
		creditscore creditlimit creditrating networth ~gehalt ~lohn ~einkommen ~bonitat ~bonitaet ~kreditlimit ~steuerklasse salaire revenu salario sueldo ingreso stipendio reddito
		salaris uurloon loonbeslag inkomen wynagrodzenie
		annualpay remuneration pension wealth creditband creditcheck riskscore riskrating taxband garnishment bankruptcy benefits ~schufa ~verdienst
		~vergutung ~verguetung ~entgelt ~pfandung ~mahnstufe ressources apl allocation patrimoine retribucion renta retribuzione compenso isee rendimento
		renda vencimento limcredito loon dochod pensja lon inkomst`)},
	&amount, &email, &phone, &ipAddress,
	{"a person's name", catalog.PII, false, anywhere, written, personalNames},
	&fullName,
	{"a contact person", catalog.PII, false, anywhere, written, terms(`contactperson ~ansprechpartner contactpersoon personacontacto personadecontacto referente`)},
	&postalAddress,
	{"part of an address", catalog.PII, true, inPersonalRows, textual, terms(`city town county line apartment ort stadt ville commune cp ciudad localidad municipio poblacion
		citta comune cap plaats cidade miasto
		suburb district neighbourhood neighborhood locality ortsteil quartier barrio localita frazione freguesia miejscowosc postort gemeente`)},
	{"a date or place of birth", catalog.PII, false, unlessOfThing, numbered | day | instant, terms(`~birth dob born bday brth geb ~geburt gebdat gebdatum
		~naissance ddn ~nacimiento fechanac ~nascita ~geboorte ~nascimento ~urodzenia ~fodelse yob naiss nasc nac dataur dataurodzenia nele neele`)},
	&trait,
	&device,
	&position, &bareName, &freeText,
}

// markers are what a comment says to classify a column outright.
var markers = []struct {
	class catalog.Class
	terms lexicon
}{
	{catalog.PHI, terms(`phi hipaa healthdata gesundheitsdaten donneesdesante`)},
	{catalog.PCI, terms(`pci`)},
	{catalog.Sensitive, terms(`specialcategory sensitivedata sensitivepersonal`)},
	{catalog.Confidential, terms(`confidential vertraulich confidentiel confidencial`)},
	{catalog.PII, terms(`pii personaldata personalinformation personallyidentifiable ~personenbezogen donneespersonnelles donneepersonnelle datospersonales
		datopersonal datipersonali persoonsgegeven dadospessoais daneosobowe personuppgift`)},
}
