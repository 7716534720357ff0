package scan

// The words that give a name its context. The terms for the data itself are in kinds.go.

const staffTerms = ` ~employee emp staff worker agent doctor physician nurse clinician practitioner teacher instructor driver technician operator admin
	~mitarbeiter personal arzt arzte aerzte lehrer fahrer employe salarie medecin enseignant chauffeur conseiller empleado medico profesor conductor
	dipendente dipendenti medici docente docenti medewerker werknemer funcionario pracownik pracownicy anstalld pilot crew colleague contractor consultant
	adviser advisor engineer trainer coach tutor therapist pharmacist prescriber fundraiser caseworker ~monteur ~techniker ~berater ~sachbearbeiter
	collaborateur gestionnaire technicien negociateur trabajador istruttore impiegato operatore colaborador prescritor vendedor sachbearb keyworker
	~erzieher `

var (
	staffWords  = terms(staffTerms)
	personWords = terms(staffTerms + `~customer cust client ~user usr person people member mbr patient pat pt student pupil guest subscriber contact lead
		prospect applicant candidate passenger traveller traveler tenant resident donor volunteer player buyer borrower policyholder holder beneficiary
		dependent dependant guardian spouse child children mother father owner author recipient sender visitor attendee participant rider citizen individual
		signer payer payee witness victim zeuge temoin testigo testimone getuige padre madre tutor genitore ouder vater mutter pere mere conjoint ~kunde
		~benutzer nutzer ~mitglied mitglieder gast gaste gaeste schuler schueler bewerber mieter teilnehmer kontakt ~empfanger ~empfaenger inhaber versicherte
		utilisateur personne membre adherent abonne eleve etudiant locataire candidat assure destinataire titulaire cliente usuario persona paciente socio
		alumno estudiante huesped contacto destinatario titular clienti utente utenti persone paziente pazienti studente studenti ospite ospiti contatto
		contatti klant gebruiker persoon lid leden huurder leerling pessoa utilizador aluno klient klienci uzytkownik uzytkownicy osoba osoby pacjent pacjenci
		kund kunder anvandare pax flyer supporter trustee landlord guarantor occupant claimant insured debtor reader patron learner athlete parent carer bene
		consumer shopper voter caller nominee ~ansprechpartner ~eigentumer ~eigentuemer ~bewohner ~schuldner ~spender leser proprietaire bailleur garant
		usager beneficiaire donateur acheteur acquereur passager voyageur inquilino propietario pasajero lector comprador soci iscritto inquilino passeggero
		associado deelnemer bewoner czytelnik uczen poreczyciel wolontariusz medlem elev kid kinder eltern elternteil ~sorgeberechtigte nino enfant bambino`)

	thingWords = terms(`~product prod sku article catalog catalogue ~category brand model ~company organization organisation org business vendor supplier
		manufacturer merchant store shop branch office warehouse facility site clinic hospital hotel school venue room department dept team group role
		permission plan course country region currency language ~setting config configuration template campaign promotion coupon tag type file host server
		service app application feature job queue migration table schema bank carrier insurer drug pet station airport project domain cities ~produkt ~artikel
		~kategorie firma firmen unternehmen ~lieferant hersteller filiale lager ~abteilung standort land lander laender tarif vorlage datei produit categorie
		societe entreprise fournisseur magasin agence entrepot pays modele fichier etablissement producto categoria empresa proveedor tienda sucursal almacen
		departamento pais plantilla archivo prodotto prodotti azienda aziende fornitore fornitori negozio negozi reparto bedrijf bedrijven leverancier winkel
		afdeling vestiging produto fornecedor loja terminal atm equipment asset machine printer router switch aircraft fleet depot dealer publisher book
		tariff appeal fund batch computer komputer rechner ordinateur kamer ~anlage ~gerat ~geraet ~niederlassung raum stelle syndic immeuble equipement
		materiel salle sede aula maquina attrezzo corso filial lote ksiazka filia nas kiosk flight plane till webhook parametre parameter parametro
		prestataire ~betreiber soort tipo typ`)

	careWords = terms(`~diagnos prescription medication ~allerg immunization immunisation vaccination labresult labtest vital encounter admission
		procedure treatment ~medical clinical symptom ~befund ~behandlung verordnung ~krankmeldung ordonnance consultation receta tratamiento historiaclinica
		referto referti ~behandeling ~laborwert ~aufenthalt ~anamnese ~impfung ~untersuchung health sante salud salute ~gesundheit gezondheid saude labvalue
		observation hospitalization hospitalisation sejour examen analyse ingreso ricovero ricoveri opname medici misurazione receita exame badanie recepta`)

	homeWords = terms(`address addr ~adresse ~anschrift direccion domicilio indirizzo indirizzi adres endereco morada lieferstelle`)

	moneyWords = terms(`pay payroll payslip salary payment invoice transaction loan mortgage ledger wallet claim ~lohn ~gehalt ~zahlung ~rechnung ~kredit
		paie paiement facture pret cotisation nomina pago factura prestamo pagamento pagamenti fattura fatture betaling factuur lening
		bill billing donation pledge txn arrears rent ~abrechnung ~mahnung ~abschlag loyer quittance reglement recibo fatura faktura naleznosc platnosc`)

	// settingWords name how an application treats a person, which says nothing about them.
	settingWords = terms(`stat sts state code cd tier level segment locale lang timezone tz theme color colour mode scope channel key slug uuid guid ref
		reference external ext class rank stage priority origin sprache zeitzone stufe langue niveau idioma nivel lingua livello taal rolle rol ruolo yn ind
		active aktiv actif activo attivo ativo sort order seq points lvl`)

	cardWords = terms(`card creditcard paymentmethod ~kreditkarte zahlungsmittel cartebancaire cartesbancaires moyendepaiement tarjeta cartadicredito cartedicredito
		crd paymethod cartao`)

	// actorWords mark a reference to who handled a row.
	actorWords = terms(`by creator approver reviewer assignee assigned manager mgr supervisor rep editor moderator updater modifier
		von durch bearbeiter ersteller leiter vorgesetzter par responsable por responsabile door`)

	// deliveryWords make a name a person's, as in shipping_name.
	deliveryWords = terms(`ship shipping billing bill delivery liefer rechnungs livraison facturation envio spedizione`)

	// ownWords leave a contact detail the row's own.
	ownWords = terms(`primary main login user customer cust contact home personal private work office business normalized txt str adresse`)

	// aboutWords mark a column that says something about personal data without holding it, as in email_verified.
	aboutWords = terms(`count cnt type typ kind status verified confirmed valid enabled disabled allowed required sent format template subject at flag flg
		opt optin optout consent preference pref frequency provider method policy length attempts changed updated algorithm algo brand currency percent pct
		anzahl art bestatigt bestaetigt statut tipo estado stato`)

	bookkeepingWords = terms(`id created updated modified deleted version status by source erstellt geandert geaendert statut estado stato situacao sts`)

	// leadingWords start many terms, and abbreviate none.
	leadingWords = terms(`fecha datum dateof numero nummer number codigo codice account credit debit contact social national first middle given family access session`)

	fillerWords = terms(`tbl tb tab dim fact stg raw tmp old new bak backup archive hist master mstr mst stam stamm maestro anagrafica data daten info detail profile record list
		mast`)

	negations = terms(`no not non never without kein keine nicht pas aucune sans sin geen`)
)
