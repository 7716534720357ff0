package scan

// The words that give a name its context. The terms for the data itself are in kinds.go.

const staffTerms = ` ~employee emp staff worker agent doctor physician nurse clinician practitioner teacher instructor driver technician operator admin
	~mitarbeiter personal arzt arzte aerzte lehrer fahrer employe salarie medecin enseignant chauffeur conseiller empleado medico profesor conductor
	dipendente dipendenti medici docente docenti medewerker werknemer funcionario pracownik pracownicy anstalld pilot crew colleague contractor consultant
	adviser advisor engineer trainer coach tutor therapist pharmacist prescriber fundraiser caseworker ~monteur ~techniker ~berater ~sachbearbeiter
	collaborateur gestionnaire technicien negociateur trabajador istruttore impiegato operatore colaborador prescritor vendedor sachbearb keyworker
	~erzieher personnel empl stf locum officer clerk cashier salesperson salesman courier guard inspector surveyor lecturer professor dentist surgeon vet
	midwife caregiver cleaner mechanic installer solicitor lawyer attorney paralegal recruiter referee umpire interpreter assessor adjuster intern
	apprentice trainee mitarb angestellte ~pfleger ~lehrkraft lehrkraefte dozent azubi ~verkaeufer hausmeister hausm ~betreuer interimaire stagiaire
	infirmier infirmiere praticien formateur livreur vendeur intervenant soignant educateur animateur moniteur avocat empleada enfermero enfermera
	repartidor tecnico operario abogado autista infermiere insegnante addetto collaboratore agente mdw personeel leraar verpleegkundige motorista enfermeiro
	estafeta lekarz nauczyciel kierowca anstallda larare forare `

var (
	staffWords  = terms(staffTerms)
	personWords = terms(staffTerms + `~customer cust client ~user usr person people member mbr ~patient pat pt student pupil guest subscriber contact cntct cntc ctct
		lead prospect applicant candidate passenger traveller traveler tenant resident donor volunteer player buyer borrower policyholder holder beneficiary
		dependent dependant guardian spouse child children mother father owner author recipient sender visitor attendee participant rider citizen individual
		signer payer payee witness victim zeuge temoin testigo testimone getuige padre madre tutor genitore ouder vater mutter pere mere conjoint ~kunde
		~benutzer nutzer ~mitglied mitglieder gast gaste gaeste schuler schueler bewerber mieter teilnehmer kontakt ~empfanger ~empfaenger inhaber versicherte
		utilisateur personne membre adherent abonne eleve etudiant locataire candidat assure destinataire titulaire cliente usuario persona paciente socio
		alumno estudiante huesped contacto destinatario titular clienti utente utenti persone paziente pazienti studente studenti ospite ospiti contatto
		contatti klant gebruiker persoon lid leden huurder leerling pessoa utilizador aluno klient klienci uzytkownik uzytkownicy osoba osoby pacjent pacjenci
		kund kunder anvandare pax flyer supporter trustee landlord guarantor occupant claimant insured debtor reader patron learner athlete parent carer bene
		consumer shopper voter caller nominee ~ansprechpartner ~eigentumer ~eigentuemer ~bewohner ~schuldner ~spender leser proprietaire bailleur garant usager
		beneficiaire donateur acheteur acquereur passager voyageur inquilino propietario pasajero lector comprador soci iscritto passeggero associado deelnemer
		bewoner czytelnik uczen poreczyciel wolontariusz medlem elev kid kinder eltern elternteil ~sorgeberechtigte nino enfant bambino clt cli clnt cst cus
		cstmr pers psn prsn memb mem stud stu pty indiv subs applic cand tnt manager mgr rep supervisor assignee requester requestor reporter complainant
		respondent defendant plaintiff offender prisoner inmate suspect detainee deceased relative sibling kin nok heir executor testator keeper pensioner
		retiree annuitant shareholder investor saver depositor lessee lessor renter hirer purchaser seller bidder winner entrant competitor runner swimmer
		golfer camper delegate speaker alumnus alumni graduate parishioner congregant constituent elector taxpayer ratepayer householder homeowner motorist
		cyclist commuter diner booker consignee addressee correspondent enquirer inquirer interviewee jobseeker freelancer mentor mentee sponsor follower fan
		gamer listener viewer reviewer informant referrer cosigner coborrower cardholder accountholder baby infant minor youth kd kdn mtr vn mandant ~buerger
		~burger ~antragsteller ~angehoerige ~angehorige ~besucher ~halter ~spieler ~fahrgast ~interessent ~kaeufer ~abonnent ~studierende ~versicherungsnehmer
		melder abholer zahler ehepartner asp interlocuteur interloc demandeur allocataire ayantdroit souscripteur emprunteur debiteur conducteur visiteur joueur
		licencie lecteur benevole citoyen administre defunt proche expediteur adh asegurado tomador beneficiario solicitante abonado afiliado residente vecino
		ciudadano jugador viajero donante voluntario candidato deudor avalista fiador arrendatario familiar conyuge remitente assicurato contraente richiedente
		abbonato tesserato cittadino giocatore donatore volontario alunno allievo intestatario conducente debitore familiare coniuge mittente condomino anagrafe
		verzekerde aanvrager abonnee cursist vrijwilliger speler bezoeker reiziger eigenaar inwoner kandidaat relatie verzorger hospede segurado morador doador
		jogador passageiro encarregado dependente locatario czlonek czlonkowie najemca wlasciciel opiekun rodzic dziecko gosc pasazer kandydat abonent
		ubezpieczony dluznik mieszkaniec uczestnik odbiorca nadawca medlemmar hyresgast deltagare besokare sokande vardnadshavare barn who kpr ofcr ptnr ctc
		cntct kont signee usu uti anv medl medew pes mitgl trab empf steward gerant porteur vermieter lender px poc registrant committer`)

	thingWords = terms(`~product prod sku article catalog catalogue ~category brand model ~company organization organisation org business vendor supplier
		manufacturer merchant store shop branch office warehouse facility site clinic hospital hotel school venue room department dept team group role
		permission course country region currency language ~setting config configuration template campaign promotion coupon tag type file host server service
		app application feature job queue migration table schema bank carrier insurer drug pet station airport project domain cities ~produkt ~artikel
		~kategorie firma firmen unternehmen ~lieferant hersteller filiale lager ~abteilung standort land lander laender tarif ~vorlage datei produit categorie
		societe entreprise fournisseur magasin agence entrepot pays modele fichier etablissement producto categoria empresa proveedor tienda sucursal almacen
		departamento pais plantilla archivo prodotto prodotti azienda aziende fornitore fornitori negozio negozi reparto bedrijf bedrijven leverancier winkel
		afdeling vestiging produto fornecedor loja terminal atm equipment asset machine printer router switch aircraft fleet depot dealer publisher book tariff
		appeal fund batch computer komputer rechner ordinateur kamer ~anlage ~gerat ~geraet ~niederlassung raum stelle syndic immeuble equipement materiel salle
		sede aula maquina attrezzo corso filial lote ksiazka filia nas kiosk flight plane till webhook parametre parameter parametro prestataire ~betreiber
		soort tipo typ practice hub node campus building premises outlet showroom factory plant lab laboratory agency institution authority council charity club
		firm corporation corp wholesaler distributor haulier airline provider zone territory ward route stop timetable calendar holiday season module lesson
		syllabus curriculum item stock inventory part component material ingredient recipe menu dish goods merchandise package bundle offer promo voucher
		discount pricelist tmpl tpl definition lookup rule param sensor gateway firewall accesspoint beacon camera antenna tower turnstile scanner locker shelf
		bin rack bay dock lane pump tool vessel train cinema screen theatre film movie album genre game experiment release deployment cluster endpoint
		integration cron pgm program programme dashboard widget faq banner brn brch whse equip ~einrichtung ~betrieb ~gebaeude ~gebaude ~werkstatt
		~geschaeftsstelle ~zweigstelle ~behoerde ~krankenkasse ~kostenstelle ~katalog ~inventar ~objekt ~maschine ~drucker ~saal ~kurs fach ~leistungsart
		~haltestelle linie praxis schule kasse verein werk ware einstellungen handwerker bureau batiment atelier usine boutique cabinet ecole organisme caisse
		secteur ligne bareme formation matiere ouvrage livre marque gamme rayon prestation oficina taller delegacion centro edificio nave fabrica colegio
		entidad organismo aseguradora mutua zona tarifa articulo marca modelo curso asignatura grupo servicio equipo flota libro sala ufficio uffici officina
		stabilimento magazzino scuola ente ditta societa listino articolo articoli servizio gruppo materia impianto struttura filiali kantoor locatie gebouw
		magazijn instelling praktijk tarief groep cursus vak dienst apparaat sjabloon escritorio armazem unidade estabelecimento escola servico artigo
		equipamento turma oddzial placowka sklep magazyn dostawca towar usluga kategoria dzial budynek szkola wydawnictwo urzadzenie cennik butik kontor
		avdelning leverantor foretag lokal gruppe prop property trust artwork wine wijn npc rutas empr cen lev juridiction tribunal plan spediteur spedition
		exhibitor frame emplr btch complex complexen classe`)

	careWords = terms(`~diagnos prescription medication ~allerg immunization immunisation vaccination labresult labtest vital encounter admission
		procedure treatment ~medical clinical symptom ~befund ~behandlung verordnung ~krankmeldung ordonnance consultation receta tratamiento historiaclinica
		referto referti ~behandeling ~laborwert ~aufenthalt ~anamnese ~impfung ~untersuchung health sante salud salute ~gesundheit gezondheid saude labvalue
		observation hospitalization hospitalisation sejour examen analyse ingreso ricovero ricoveri opname medici misurazione receita exame badanie recepta med
		meds medhist clin chart triage therapy dose dispensing dispense rx lab pathology radiology xray imaging surgery injury sick sickness sickbay illness
		disability care nursing wound dental psych ~pflege ~therapie ~rezept ~medikation ~unfall ~erkrankung soin vaccin arret maladie vacuna analitica alergia
		lesion terapia diagnosi anamnesi vaccinazione cartella ziekte verzuim zorg medicatie consulta prontuario tratamento vacina wizyta leczenie szczepienie
		journalanteckning bajas sight`)

	homeWords = terms(`address addr ~adresse ~anschrift direccion domicilio indirizzo indirizzi adres endereco morada lieferstelle`)

	moneyWords = terms(`pay payroll payslip salary payment invoice transaction loan mortgage ledger wallet claim ~lohn ~gehalt ~zahlung ~rechnung ~kredit
		paie paiement facture pret cotisation nomina pago factura prestamo pagamento pagamenti fattura fatture betaling factuur lening bill billing donation
		pledge txn arrears rent ~abrechnung ~mahnung ~abschlag loyer quittance reglement recibo fatura faktura naleznosc platnosc receipt refund payout
		remittance deduction earning wage pension expense debt fee charge deposit withdrawal transfer settlement statement inv pmt pymt trx ~lastschrift
		~buchungssatz ~beitrag ~spende ~darlehen ~umsatz bulletin prelevement virement echeance encaissement cobro cuota remesa incasso rata stipendio cedolino
		bustapaga salaris loon declaratie cobranca mensalidade folha wplata wyplata betalning`)

	// settingWords name how an application treats a person, which says nothing about them.
	settingWords = terms(`stat sts state tier level segment locale lang timezone tz theme color colour mode scope channel key slug uuid guid ref
		reference external ext class rank stage priority origin sprache zeitzone stufe langue niveau idioma nivel lingua livello taal rolle rol ruolo active
		aktiv actif activo attivo ativo sort order seq points lvl qty quantity units unit uom duration dur mins minutes secs seconds hours hrs days period per
		cycle term year yr month week weekday day date dt dat time tm ts timestamp start end begin until since expires position pos index idx line row seqn
		sequence ordinal rev revision ver vers step phase attempt retry retries tries failed fail failures error err checksum etag mime width size bytes format
		batch run session request req trace correlation invoice receipt ticket booking confirmation tracking serial till register desk counter seat gate floor
		slot shift category cat group grp section action event operation op direction severity urgency prio visibility access rights privilege menu profile
		admin superuser locked blocked banned suspended archived closed open done complete completed completeness cancelled canceled approved processed posted
		printed exported imported synced delivered read seen published visible hidden default primary test demo newsletter notify notification reminder alert
		subscribed marketing terms gdpr accepted auto renew renewal recurring platform browser src medium utm mult multiplier factor vat discount ratio curr ccy
		cur psp auth authorisation authorization menge anz dauer einheit datum zeit jahr monat tag woche beginn ende bis ab am lfd lauf sortierung reihenfolge
		bereich kategorie prioritaet rechte gesperrt erledigt storniert gedruckt exportiert freigabe beleg kanal quelle waehrung mwst zahlart zahlweise quantite
		qte duree unite annee mois jour heure debut deb fin periode ordre rang canal droits devise tva edite transmis traite annule archive complet cantidad
		duracion unidad fecha fec hora ano anio mes dia inicio periodo orden prioridad origen moneda iva forma metodo modo bloqueado anulado tramitada enviado
		pagada quantita durata unita data ora anno mese giorno inizio ordine priorita canale valuta modalita esito annullato inviato aantal duur eenheid tijd
		jaar maand dag eind volgorde volgnr prioriteit kanaal bron btw verwerkt actief quantidade qtde qtd duracao ordem prioridade origem moeda ilosc czas rok
		miesiac okres kolejnosc priorytet aktywny rodzaj akcja waluta antal tid tp st stg kat etap sit situacao stadium fase privacy consent zgoda einwilligung
		consenso consentement consentimiento toestemming mkt mktg success succeeded reussie erfolgreich fehlversuche tentativi tentative intento tent accuracy
		precision outcome plan provider gateway issuer cor couleur farbe kleur colore betald waers rola zimmer zustand online prim dnc barcode qr goedgekeurd
		genehmigt retour att cupom ean gtin isbn perfil byte freq pubkey sha md lifecycle act design cloture facturable billable mcc vlg rechnungsnummer tpv ocr
		branch commit encoding compression est schicht turno mths km kms rm sn resp rcpt ord gg`)

	cardWords = terms(`card creditcard paymentmethod ~kreditkarte zahlungsmittel cartebancaire cartesbancaires moyendepaiement tarjeta cartadicredito
		cartedicredito crd paymethod cartao tarj kaart karta kort`)

	// actorWords mark a reference to who handled a row.
	actorWords = terms(`by creator approver reviewer assignee assigned manager mgr supervisor rep editor moderator updater modifier von durch bearbeiter
		ersteller leiter vorgesetzter par responsable por responsabile door przez handler erfasser pruefer sachbearb createur redacteur gestor behandelaar ernam
		aenam actor`)

	// deliveryWords make a name a person's, as in shipping_name.
	deliveryWords = terms(`ship shipping billing bill delivery liefer rechnungs livraison facturation envio spedizione shipto billto pickup dropoff
		entrega consegna aflever dostawy`)

	// ownWords leave a contact detail the row's own.
	ownWords = terms(`primary main login user customer cust contact home personal private work office business normalized txt str adresse addr adr adres
		priv prv perso pro alt secondary canonical`)

	// aboutWords mark a column that says something about personal data without holding it, as in email_verified.
	aboutWords = terms(`count cnt type typ kind status verified confirmed valid enabled disabled allowed required sent format template subject at flag
		flg opt optin optout consent preference pref frequency provider method policy length attempts changed updated algorithm algo brand currency percent pct
		anzahl art bestatigt bestaetigt statut tipo estado stato tries soort rodzaj verificado verifie bounced bytes`)

	bookkeepingWords = terms(`id created updated modified deleted version status by source erstellt geandert geaendert statut estado stato situacao sts
		creation crt upd updt modif mod chg inserted registered entered logged added sync stat state rowversion etat creado modificado alta baja creato
		aggiornato angelegt erf aend mut maj cree dcre aangemaakt gewijzigd criado utworzono einheit unit uom locked erdat aedat ver`)

	// housekeepingWords are recognised in any abbreviation too.
	housekeepingWords = terms(`active attivo ativo aktiv status created updated modified deleted version sequence priority category issuer stage source
		verified enabled approved processed locked channel currency quantity reference primary`)

	// leadingWords start many terms, and abbreviate none.
	leadingWords = terms(`fecha datum dateof numero nummer number codigo codice account credit debit contact social national first middle given family access session`)

	fillerWords = terms(`tbl tb tab dim fact stg raw tmp old new bak backup archive hist master mstr mst stam stamm maestro anagrafica data daten info
		detail profile record list mast mas hdr dtl det pf ms main base core table entity stammdaten ficha fiche dane gegevens mae`)

	// formWords say how a value is written, and nothing of what it means.
	formWords = terms(`code cod no nr nbr num number nummer numero txt text desc descr val value flag flg ind url uri path blob img image hash hsh enc
		json ref key str`)

	flagWords = terms(`flag flg fl yn ind kz jn sn is has`)

	codeWords = terms(`cd cod code kz flg flag yn`)

	// sortWords make a column a choice among a few.
	sortWords = terms(`type typ kind status art statut tipo estado stato flag flg`)

	// limitWords make a column a rule for everyone, as in min_age.
	limitWords = terms(`min max minimum maximum minima maxima default standard std required limit quota`)

	// carrierWords are things that hold a person's data, as in photo_file and bank_sort_code.
	carrierWords = terms(`file datei fichier archivo arquivo bestand plik bank banque banco banca attachment`)

	// ownableWords are things, unless their rows refer to a person.
	ownableWords = terms(`application file plan job book service course setting bank datei fichier archivo stelle asset project fund tag permission unit
		property item prop offer`)

	// catalogueWords are things where they name a table that refers to nothing.
	catalogueWords = terms(`rate price option term subject exam court report page area district build code status reason level question post event`)

	// firmWords are people in one trade, and firms or programs in another.
	firmWords = terms(`tenant mandant agent`)

	// lookupWords start the name of a table of codes.
	lookupWords = terms(`lk lkp tlkp lookup lu ref cfg param`)

	// captionWords name the column that says what a row is called.
	captionWords = terms(`name nm nam title label caption description desc descr dsc hostname bez bezeichnung titel benennung nom lib libelle intitule
		designation nombre denominacion descripcion titulo nome descrizione denominazione titolo descricao naam omschrijving oms omschr nazwa tytul namn
		benamning`)

	// creditWords name people whose names are published with their work.
	creditWords = terms(`author artist composer director writer performer illustrator translator autor auteur autore verfasser regisseur interpret`)

	animalWords = terms(`species breed rasse tierart espece especie raza razza specie diersoort gatunek ras`)

	patientWords = terms(`patient pat paciente paziente pazienti pacjent pacjenci utente px`)

	// agentWords end a name such as booked_by, unless one of the sortingWords comes before.
	agentWords   = terms(`by von durch par por door da przez av`)
	sortingWords = terms(`sort order group grouped sorted filter due pay use valid gueltig gultig zeit datum`)

	// userWords and changeWords make a name such as upd_user.
	userWords   = terms(`user usr benutzer utilisateur usuario usu utente gebruiker oper operator`)
	changeWords = terms(`create created crt cre creation upd update updated mod modified modif chg change changed last lst add entry ins alta erf aend mut maj`)

	// commonWords mean nothing here, but let a compound be cut, or keep a word whole.
	commonWords = terms(`first last middle given family fam full short long nick maiden legal known pref prev previous former old new cur curr current
		next other alt second third party home work day night eve evening daytime emerg emergency mobile post mail web net gross annual ann year yearly month
		monthly week weekly hour hourly daily tax sort acc acct account cert doc reg veh car pass user log sign place birth national social credit debit self
		own out off for per not with from scale band sum low high blood eye hair shoe body skin kin pick drop start end open close lic exp max min sec line box
		jahres monats stunden wochen tages netto brutto privat priv dienst dienstl geschaeftlich haupt neben erst zweit vor nach ort haus konto karte karten
		steuer stand grad inhab inh voor achter huis werk jaar maand uur prive thuis usage mileage storage package percentage coverage average passage postage
		damage manage capacity electricity velocity publicity terrace trace surge carpet pinot format update candidate membership partnership ownership
		internship relationship recall overall install rental parental hostel pastel mandatory validate roep besok ult ultimo letzte dernier impact import
		behind impose direct number rec hh size inc vouch tablet`)

	negations = terms(`no not non never without kein keine nicht pas aucune sans sin geen`)
)
