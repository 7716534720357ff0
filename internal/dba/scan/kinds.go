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
	correo correoelectronico postaelettronica epost correio emal emailadr emailid eadr mejl correu ecorreo pec`)

var personalNames = terms(`~firstname ~lastname ~surname ~forename givenname familyname middlename maidenname middleinitial fname lname mname fstnm
	firstnm lastnm frstnm lstnm namefirst namelast ~vorname ~nachname ~familienname ~geburtsname ~prenom nomdefamille nomfamille nomdenaissance ~apellido
	~cognome ~voornaam ~achternaam tussenvoegsel voorletter ~sobrenome apelido imie ~nazwisko fornamn efternamn surnm forenm sname preferredname legalname
	birthname nomusage nomjeunefille primernombre primerapellido nomeproprio imiona roepnaam meisjesnaam rufname ~zuname fnam lnam snam mnam firstnam
	lastnam famname christianname forenames givennames vname nname gebname vorn nachn pnom pren prenoms nomnaiss nompatronymique patronyme apell ape apel
	cogn vnaam anaam voorl tussenv nazw etternavn fornavn efternavn sukunimi etunimi cognoms snm fnm lnm achternm voornm roepnm fnamn enamn vorna apenom`)

var identityNumbers = terms(`ssn socialsecurity socsec nationalid natid nationalinsurance nino ninumber nationalnumber ~passport taxid taxpayerid tin
	driverlicense driverslicense drivinglicence drivinglicense driverlicence dlnumber dlno idcard idnumber identitycard governmentid personalid ~steuerid
	steueridentifikationsnummer ~sozialversicherung svnr svnummer ~ausweis ~reisepass passnummer ~fuhrerschein ~fuehrerschein ahv nir numsecu numerosecu
	securitesociale ~passeport permisdeconduire dni nie nif curp ~pasaporte seguridadsocial codicefiscale codfisc ~passaporto bsn sofinr sofinummer
	legitimatie legitnr ~burgerservicenummer rijksregisternummer ~paspoort ~rijbewijs cpf ~passaporte pesel ~personnummer cpr nationalinsurancenumber ninum
	ppsn sin socialinsurance utr taxnumber taxref taxcode idproof proofofid iddoc iddocument identitydocument identitynumber documentnumber docnumber
	traveldoc traveldocument visanumber visano residencepermit workpermit knowntraveler knowntraveller redress licenceno licenseno ~steuernummer steuernr
	~rentenversicherung rvnr ~aufenthaltstitel numss nss cni pieceidentite piecedidentite titredesejour titresejour numerofiscal numfiscal numdocumento
	numerodocumento cedula afiliacionss cartaidentita cartadidentita tesserasanitaria patente identiteitsbewijs insz rg pis cnh niss cartaocidadao dowod
	dowodu paszport paszportu hetu fodselsnummer aadhaar pieceid numpiece numalloc allocataire drivinglicenceno carnetconducir permisoconducir
	permisoconduccion nass nuss naf nsecu insee nins ssno socsecno itin nric hkid tfn emiratesid medicare medicaid dvla driverno licno licnum drvlic drlic
	ppt pptno passno passnr docno docnum numdoc nrodoc ndoc documento idno idnum idnr identityno ausw persausw steuerident kvnr kvnummer versnr
	versichertennr svn rvnummer tsej numpermis permis carnet numcarnet licencia rut cuil cuit rfc ine codfis cf numpatente nrdok dokument personnr
	samordningsnummer nationalregister rrn brp greencard alienno permsogg permessosoggiorno permessodisoggiorno stcd nrewid seriadowodu niref`)

var (
	email = kind{"an email address", catalog.PII, true, unlessOfThing, written, emailWords}
	phone = kind{"a phone number", catalog.PII, true, unlessOfThing, numbered, terms(`~phone tel telno telnr mobile mob cell cellular fax msisdn whatsapp
		phn phno ~telefon ~telefoon handy handynummer mobil mobilnummer ~rufnummer ~festnetz portable movil celular cellulare mobiel gsm telemovel landline
		callback callerid dialled dialed anumber bnumber contactno contactnumber sms pager ~durchwahl telefax tfno tlf telf fone telem komorka recapito ph phon
		fon hphn wphn mphn cphn mobno mobnum cellno telnum telmob telpriv tele tlfno tlfn tlm cel rufnr rueckruf ruckruf funk natel directdial ddi daytimeno
		eveningno homeno workno e164 tph mobnr mobilnr numtel ntel telefone telefono`)}
	ipAddress = kind{"an IP address", catalog.PII, false, unlessOfThing, textual | network | integer, terms(`ip ipaddress ipaddr ipadresse adresseip
		direccionip remoteaddr remoteaddress clientip macaddress ipv`)}
	nationalID = kind{"a national id", catalog.Sensitive, false, anywhere, numbered, identityNumbers}
	cardNumber = kind{"payment card data", catalog.PCI, false, anywhere, numbered | day, terms(`~cardnumber cardno cardnum creditcard debitcard ccnumber
		ccnum ccno cvv cvc cardholder nameoncard cardexpiry cardexp ccexp cardlast cclast cardtoken maskedpan cardpan ~kreditkarte karteninhaber cartebancaire
		numerocb cryptogramme numerotarjeta tarjetacredito tarjetadecredito cartadicredito numerocarta cartaodecredito cardlastfour numcarte numerocarte
		cartecredit numcarta numtarjeta numerocartao finalcartao kaartnummer kortnummer ccn crdno crdnum cardnbr cardl cardbin numtarj kartennr kknr kknummer
		iin`)}
	bankAccount = kind{"a bank account", catalog.Financial, false, unlessOfThing, numbered, terms(`~iban bic swift ~bankaccount bankacct accountnumber
		accountno acctno acctnum achaccount routingnumber routingno sortcode ~kontonummer kontonr blz ~bankleitzahl ~bankverbindung rib comptebancaire
		cuentabancaria numerocuenta contocorrente ~rekeningnummer ~bankrekening bankdetails bankcode beneacct accno accnum mandate sepa ~mandatsreferenz
		mandatsref rum coordonneesbancaires domiciliacion contabancaria contacorrente agconta rachunek rachunku nrrach nrkonta girorekening bankgiro ktonr kto
		bankverb bankacc bnkacct accnbr acctnbr bsb aba bban clabe nib ccc ctabanco ctacte ctanomina numcta ncuenta numcompte reknr rekening bankkonto kontoinh
		mandref mandateref payoutacct payoutaccount paypal walletaddress clearingnummer plusgiro pix chavepix nrb numerkonta bankn bankl rtng ddacct ddref
		directdebit autogiro coordbanc coordinatebancarie cta refmdt refmandat`)}
	credential = kind{"a password or token", catalog.Confidential, false, anywhere, written | identifier, terms(`~password passwd pwd pwhash passhash
		passphrase secret apikey apitoken accesstoken refreshtoken authtoken sessiontoken resettoken remembertoken token privatekey totp otp salt securityanswer
		recoverycode backupcode signingkey encryptionkey pin pinhash pincode ~passwort ~kennwort motdepasse mdp ~contrasena ~wachtwoord senha haslo losenord
		pswd pword pw passcode memorable memorableword secretanswer mmn mothersmaiden mfa puk accesscode doorcode keysafe jwt bearer sessionkey
		~sicherheitsantwort ~geheim ~zugangscode jeton digicode codeacces reponsesecrete respuestasecreta parolachiave hasla toegangscode passw pwdhash pwdigest
		argon bcrypt tok sesskey seed mfasecret secanswer secans secretq securityquestion kennw wachtw contrasenya claveacceso claveweb clavehash motpasse passe
		alarmcode gatecode entrycode keycode lockcode resetcode verificationcode activationcode magiclink credential psw pwrd snh losen userpass activationkey
		verifier alarmcd keyhash nonce rememberdigest resetdigest activationdigest scratchhash authorizationheader headerauthorization`)}
	position = kind{"a position", catalog.PII, false, inPersonalRows, decimal | textual | spatial | document, terms(`latitude longitude lat lng lon gps
		geolocation coordinate coords breitengrad langengrad laengengrad latitud longitud latitudine longitudine geohash geo geom geojson latlng latlon easting
		northing gpx polyline whereabouts koordinate coordonnees coordenada coordinata szerokoscgeo`)}
	bareName = kind{"a name", catalog.PII, false, ofPeople, written, terms(`~name nm nom nombre nome ~naam namn`)}
	amount   = kind{"an amount of money", catalog.Financial, false, inPersonalRows, decimal | integer, terms(`amount amt total subtotal balance bal price
		fee cost charge debt commission earning premium refund payout deposit ~betrag summe ~gebuhr ~gebuehr ~preis saldo ~kontostand ~beitrag ~pramie ~praemie
		montant solde prime cotisation remboursement cuota deuda premio premie prix importe monto precio importo totale prezzo ~bedrag totaal prijs kwota belopp
		arrears outstanding owed overdraft paid due rent donation pledge gift fare fine tip penalty instalment installment payment spend spent refunded
		~abschlag ~guthaben ~forderung ~ruckstand ~rueckstand miete kaution brutto netto spende mnt mt loyer caution impaye arriere dette acompte honoraire don
		alquiler fianza pagado insoluto versato canone quota valor vl divida pago huur schuld borg betaald oplata wplata zaleglosc kara avgift depotgarantie
		garantie gross net cents pence amnt prem sum suminsured sumassured excess deductible limit lmt loan principal repayment allowance deduction expense
		reimbursement withholding overtime payable receivable savings turnover ltv lifetimevalue betr kaut umsatz ~kosten ~zuschuss ~zulage ~abzug ~darlehen
		~erstattung brut frais indemnite retenue saisie mensualite imp bruto neto liquido coste gasto retencion multa lordo spesa trattenuta rata toeslag tegoed
		contributie mensalidade cena skladka summa hyra netwr vergoeding monatsrate bijdrage bel bdr aanbetaling`)}
	fullName = kind{"a person's name", catalog.PII, false, unlessOfThing, written, terms(`fullname username nickname screenname nextofkin
		emergencycontact ~notfallkontakt contacturgence contactdurgence contactoemergencia noodcontact benutzername ~kontoinhaber nomcomplet nombrecompleto
		nomecompleto gebruikersnaam displayname knownas alias nok signatory accountholder accountname embossedname nominativo nomprenom pseudo ~kontaktperson
		naamvoluit accname acctname ktoinh uname usrname usrnm loginname logonname userlogin fullnm acnm acctnm kontoinh ktoinhab ktoinhaber tenaamstelling
		titulaire intestatario nomcompleto nomape nomyape nombreyapellidos imienazwisko icecontact gamertag attn attention careof anvnamn anvandarnamn
		nomutilisateur nombreusuario nomeutente nomeusuario koinh bname nicename realname anzeigename`)}
	postalAddress = kind{"a postal address", catalog.PII, true, unlessOfThing, numbered, terms(`~address addr ~street zip zipcode postcode postalcode
		postal housenumber houseno pobox ~adresse ~anschrift ~strasse hausnummer hausnr plz ~postleitzahl ~wohnort rue codepostal ~direccion domicilio calle
		codigopostal ~indirizzo adres ~straat huisnummer ~woonplaats endereco morada rua cep ulica kodpocztowy ~adress postnummer addressline addrline ln
		doornumber flatno eircode pcode ~zusatzadresse hnr adr voie lieudit codpostal cpostal via civico logradouro bairro nrdomu nrlokalu huisnr gata adrs
		addrs pstc pstcd pcd postcd zipcd zp strnr strhnr anschr hausno direcc domic codpost cdpostal indir residenza straatnaam postadres ender kodpoczt
		kodpoczta gatuadress postnr postadress what3words uprn stras pstlz besoksadress propadd homeadd corradd`)}
	device = kind{"a device or vehicle", catalog.PII, false, inPersonalRows, textual, terms(`useragent deviceid devicefingerprint imei idfa advertisingid
		cookie cookieid licenseplate licenceplate numberplate plate vin ~kennzeichen immatriculation matricula targa kenteken imsi iccid mac udid devicetoken
		pushtoken vehiclereg regplate ~fahrgestell plaque placa rejestracyjny locator pnr meterid meterno mpan mprn maloid ~zahlernummer ~zaehlernummer pdl cups
		vehreg carreg vrm vrn registrationplate licplate lpn kfzkennz kfz immat nummerplaat nrrej gaid aaid fcm apns rfid nfc visitorid fingerprint ua hwid
		hardwareid kent`)}
	trait = kind{"a personal trait", catalog.PII, false, ofPeople, stated, terms(`gender sex age nationality citizenship marital maritalstatus salutation
		pronoun occupation jobtitle profession employer bio biography photo picture avatar signature login handle deathdate dateofdeath ~geschlecht alter anrede
		~staatsangeh nationalitat familienstand beruf foto sexe civilite nationalite situationfamiliale sexo genero edad nacionalidad estadocivil profesion
		sesso eta nazionalita statocivile geslacht leeftijd nationaliteit plec citizen honorific initials spouse partner relationship dependants dependents
		household education degree qualification school height weight shoesize eyecolor eyecolour deceased cv resume linkedin twitter facebook instagram website
		loyaltynumber frequentflyer badge employeenumber staffnumber membershipnumber ~arbeitgeber ~personalnummer ~kundennummer ~kinder ~lebenslauf kennung
		taetigkeit tatigkeit ~sterbe employeur metier enfants deces identifiant parentesco ocupacion hijos professione profissao naturalidade nacionalidade
		beroep werkgever burgerlijkestaat zawod obywatelstwo stancywilny yrke kon anzpersonen ~verbrauch consumption consommation consumo gndr gend sx mars
		marstat civilstatus occ occup occp empstatus employment employmentstatus housing tenure veteran firstlanguage homelang homelanguage mothertongue
		nativelanguage hometown aboutme hobby hobbies interests lifestyle headshot selfie portrait mugshot profilepic logon natl natcd ctzn residency dod died
		widowed salut relation kinship skype telegram discord tiktok socialmedia grade mark gpa appraisal performancerating disciplinary sanction anr geschl
		famst famstand staatsang ~muttersprache famsprache familiensprache arbgeb ~schulabschluss ~ausbildung ~unterschrift ~lichtbild ~passbild ~verwandtschaft
		anzpers ~haushalt zeugnis civ sitfam situationfam diplome languematernelle nbenfants lienparente ecivil estcivil estudios firmacli firmacliente
		titolostudio parentela gesl burgstaat opleiding handtekening pasfoto aanhef escolaridade assinatura wyksztalcenie podpis zdjecie pokrewienstwo
		civilstand medborgarskap emplr pracodawca pracod inits anred natio country pays pais paese herkunftsland kraj fehltage absence attendance hhsize jbstat
		sitlaboral situacionlaboral situationprofessionnelle`)}
	health = kind{"health data", catalog.PHI, false, inPersonalRows, stated, terms(`~diagnos ~diagnoz dx icd ~allerg ~alergi medication medicine ~medical
		mrn nhsnumber nhsno bloodtype bloodgroup bloodpressure heartrate bmi symptom treatment prescription dosage ~disabilit ~pregnan smoker vaccin vaccination
		illness sickleave sickness accessibility dietary injury health ~krank ~blutgruppe ~medikament ~behinder ~schwanger ~gesundheit ~befund ~anamnes
		versichertennummer groupesanguin maladie traitement antecedent handicap sante enceinte blessure fumeur ~verletzung raucher fumador lesion fumatore roker
		letsel gruposanguineo enfermedad tratamiento discapacidad salud grupposanguigno malattia terapia disabilita bloedgroep ziekte medicatie gezondheid
		doenca choroba wheelchair mobility impairment specialassistance specialneeds medicalcondition condition diet vulnerability vulnerable carer therapy
		surgery hiv diabetes gp pulse glucose cholesterol ~pflege ~schwerbehind gdb ~therapie ~attest ~diat ~rollstuhl ~beatmung ~arbeitsunfahig pathologie
		invalidite rqth pmr mobilitereduite arretmaladie regimealimentaire patologia patologie idoneita invalidita farmaco posologia medicamento deficiencia
		saude minusvalia medicacion beperking aandoening ~niepelnospr alergia leki sjukdom meds medic medhist rx diag dosis dose smoking smkr smoke tobacco
		alcohol substance addiction mental mentalhealth mh psychiatric disorder disease illhealth ailment impair disab ehcp adhd autism asthma epilepsy cancer
		dementia cardiac heart blood bp systolic diastolic spo genotype immunisation immunization jab injured inj wound pain xray mri ecg clinical clin triage
		prognosis comorbidity maternity gestation fertility contraception hearing eyesight vision fitnote sick intolerance nhs chi ~unvertraeg ~unvertrag ~impf
		sucht pflgrad ~foerderbedarf ~erkrank ~diabet ~medikat ~blutdruck ~psych hausarzt aptitude inaptitude medecintraitant ald grossesse soins mdph discap
		incapacidad bajamedica embarazo vacuna dolencia sintoma gravidanza infortunio sintomo vaccino ~ziek zwanger huisarts dieet gravidez vacina alergias cid
		ciaza schorzenie ~orzeczeni sjuk funktionsnedsattning vuln accessreq accessneeds accessrequirements tension abo rhesus rhfaktor senstatus senneeds`)}
	special = kind{"a special category of data", catalog.Sensitive, false, inPersonalRows, stated, terms(`~religi ~ethnic race racial sexualorientation
		sexuality political politics tradeunion unionmbr unionmember unionmembership biometric faceprint faceembedding fingerprinttemplate genetic dna criminal
		conviction ~konfession ~gewerkschaft ~vorstrafe ~kirchensteuer ~ethni syndicat syndique casierjudiciaire etnia raza sindicato afiliacionsindical
		sindacato geloof vakbond etniciteit wyznanie faith denomination caste dbs crb criminalrecord offence offense asylum refugee immigration politicalparty
		pep ~fuhrungszeugnis ~fuehrungszeugnis casier origineethnique orientationsexuelle antecedentespenales violencia casellario strafblad karalnosc immig
		mealpref mealpreference ~hartefall ~haertefall ethn eth ethnicity relig belief creed church orientation lgbt transgender genderidentity indigenous
		aboriginal tribe facevec facetemplate voiceprint irisscan retina palmprint minutiae backgroundcheck bgcheck policecheck vetting probation parole arrest
		courtorder safeguarding childprotection lookedafter abuse unionfee uniondues partyaffiliation votingintention halal kosher konf kist ~glaube ~straftat
		~delikt ~asyl culte condamnation infraction sindical condena delito infraccion condanna reato religione vakb vog godsdienst zwiazkizawodowe religia
		fackforbund konfe levensovertuiging skyddad aufenthaltsstatus aufenthstatus residencestatus visastatus`)}
	birth = kind{"a date or place of birth", catalog.PII, false, unlessOfThing, numbered | day | instant, terms(`~birth dob born bday brth geb ~geburt
		gebdat gebdatum ~naissance ddn ~nacimiento fechanac ~nascita ~geboorte ~nascimento ~urodzenia ~fodelse yob naiss nasc nac dataur dataurodzenia nele
		neele bdat bdate bdt birthdt dtbirth dateofbirth pob gebdt gebort gebjahr gbdat dnais dnaiss lnais nais datnais fnac fnacim nacim fecnac dtnasc datanasc
		dnasc nato natoil natoa gebpl urodz fodd gebtag`)}
	income = kind{"income or credit", catalog.Financial, false, unlessOfThing, numbered, terms(`~salary ~salarie wage income grosspay netpay basepay
		hourlyrate payrate bonus compensation creditscore creditlimit creditrating networth ~gehalt ~lohn ~einkommen ~bonitat ~bonitaet ~kreditlimit
		~steuerklasse salaire revenu salario sueldo ingreso stipendio reddito salaris uurloon loonbeslag inkomen wynagrodzenie annualpay remuneration pension
		wealth creditband creditcheck riskscore riskrating taxband garnishment bankruptcy benefits ~schufa ~verdienst ~vergutung ~verguetung ~entgelt ~pfandung
		~mahnstufe ressources apl allocation patrimoine retribucion renta retribuzione compenso isee rendimento renda vencimento limcredito loon dochod pensja
		lon inkomst sal annsal annualsal dayrate hrlyrate payscale paygrade payband earnings crscr crscore fico affordability insolvency ccj hardship fsm
		freeschoolmeals universalcredit eink ~einkuenfte ~rente stkl ~vermoegen ~buergergeld ~wohngeld txh tauxhoraire rfr quotientfamilial rsa surendettement
		nomina embargo irpf ral pignoramento uurln uitkering ordenado zarobki wynagr manadslon entgeltgruppe gehaltsgruppe besoldung paga doch dpd bik schaal
		trfgr giftaid hhinc funds proofoffunds budget scorewert funding`)}
	namePart = kind{"a person's name", catalog.PII, false, anywhere, written, personalNames}
	longAgo  = kind{label: "a date that could be a birthday", class: catalog.PII, reach: ofPeople}
	freeText = kind{"free text", catalog.PII, false, inPersonalRows, textual, terms(`klacht note comment remark message body feedback memo freetext
		~notiz ~bemerkung ~kommentar nachricht commentaire remarque nota comentario observacion mensaje commento messaggio ~opmerking notitie observacoes uwagi
		rmk cmt cmnt narrative complaint coverletter transcript specialrequest instruction ~vermerk ~anmerkung ~freitext anschreiben eindruck ~hinweis
		beschwerde obs observation motif reclamation annotazioni osservazioni observacao toelichting opis notatka komentarz anteckning summary grund msg
		comments remarks reason justification explanation statement testimony review essay story freeform bem komm ~begruendung ~sachverhalt ~verlauf eintrag
		appreciation compterendu motivo incidencia motivazione opm reden verslag powod subject content betreff objet asunto oggetto onderwerp assunto temat
		inhalt contenu contenido testo texto tekst tresc`)}
)

// These are never proposed. Values of these sorts speak against a column or its table being personal.
var (
	organisation = kind{label: "an organisation"}
	caption      = kind{label: "a caption"}
	localAddress = kind{label: "an address in a private network"}
	serial       = kind{label: "a serial number"}
	calendarDate = kind{label: "a date"}
)

// kinds lists the stricter first, which win a tie.
var kinds = []*kind{
	&credential, &cardNumber,
	{"payment card data", catalog.PCI, false, inCards, numbered | day, terms(`pan number num expiry expiration expires exp holder holdername lastfour
		last token fingerprint nummer inhaber ablauf gultigbis gueltigbis numero titulaire titular caducidad scadenza vervaldatum nbr cvn valid validade scad
		waznosc validite vv geldig gueltig bin`)},
	&health,
	&nationalID,
	&special,
	&bankAccount,
	&income,
	&amount, &email, &phone, &ipAddress,
	&namePart,
	&fullName,
	{"a contact person", catalog.PII, false, anywhere, written, terms(`contactperson ~ansprechpartner contactpersoon personacontacto personadecontacto
		referente perscontacto contactname interlocuteur osobakontaktowa`)},
	&postalAddress,
	{"part of an address", catalog.PII, true, inPersonalRows, textual, terms(`city town county line apartment ort stadt ville commune cp ciudad localidad
		municipio poblacion citta comune cap plaats cidade miasto suburb district neighbourhood neighborhood locality ortsteil quartier barrio localita frazione
		freguesia miejscowosc postort gemeente twn cty province stateprovince wohnsitz localite provincia prov woonpl wpl concelho distrito wojewodztwo powiat
		gmina`)},
	&birth,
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
