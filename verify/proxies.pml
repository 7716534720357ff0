/*
 * Two proxies with one session each, and the store. The first client pipelines any sequence, of any length, of
 * SET, a query, an execution of its prepared statement, and Sync. Any statement may fail, after which the backend
 * skips up to Sync and undoes the batch's SETs. The second client waits for each answer, which keeps the search
 * small. Meanwhile one person withdraws, through either proxy.
 *
 * The proxy's part follows internal/connection/proxy: freshness.go, consentLookup in consents.go, reprepare in sender.go,
 * inline_check.go, early_lookup.go and foresight.go. Each statement takes a snapshot of its own.
 * Each #ifdef is a fault that the check must find.
 */

mtype:claim = { contractual, marketing, marketingForSubject }
/*
 * The text that runs: the client's, limited to those who consent, limited to the subject, or that with an inline consent
 * check. A filter for the subject that checks the consent too counts as filtered.
 */
mtype:text = { plain, filtered, own, checksInline, prepared }
mtype:kind = { set, parse, execute, standIn, guard, sync }

bool consent = true; /* in the store */
bool returned;       /* the withdrawal has been acknowledged */
bool cached[2] = true;

/* Besides the message: the claim it was decided under, and whether it was read after the withdrawal had returned. */
chan wire = [2] of { mtype:kind, mtype:claim, mtype:text, bool };

/* The backend's state. Its proxy looks at it only once its wire is empty, as the answer to a hidden query. */
mtype:claim current = marketing;
mtype:text held = filtered;
bool skipping;

active proctype Withdrawal() {
#ifdef RETURNS_BEFORE_COMMIT
	returned = true;
#endif
	consent = false;
#ifdef CACHES_CONSENT
	if /* only the proxy that takes the call learns of it */
	:: cached[0] = false
	:: cached[1] = false
	fi;
#endif
	returned = true
}

active proctype Backend() {
	mtype:claim committed = marketing, decided;
	mtype:kind message;
	mtype:text runs;
	bool late, previousEndedLate, servedAfterWithdrawal, ranUnderAnotherClaim;
end:
	do
	:: atomic {
		wire ? message, decided, runs, late;
		if
		:: message == sync ->
			current = (skipping -> committed : current);
			committed = current;
			skipping = false
		:: message != sync && skipping
		:: message != sync && !skipping -> skipping = true
		:: message == set && !skipping -> current = decided
		:: message == guard && !skipping -> skipping = current != decided
		:: message == parse && !skipping -> held = runs
		:: message == execute && !skipping ->
			runs = (runs == prepared -> held : runs);
			/* A statement starts once it has been read and the one before it has ended. */
			servedAfterWithdrawal = (late || previousEndedLate) && current != contractual && (runs == plain || runs == own || consent);
			ranUnderAnotherClaim = current != decided;
			assert(!ranUnderAnotherClaim);
			assert(!servedAfterWithdrawal);
			skipping = runs == checksInline && !consent;
			previousEndedLate = returned
		fi;
		message = 0; decided = 0; runs = 0; late = false
	}
	od
}

#define drained empty(wire)

active proctype Proxy() {
	mtype:claim known = marketing, wanted;
	mtype:text sent = filtered, needed;
	bool dirty, uncommitted, midBatch, reprepared, late, isPrepared, permitted;
next:
	atomic {
		wanted = 0; needed = 0; late = false; isPrepared = false; permitted = false;
		if
		:: wanted = contractual
		:: wanted = marketing
		:: wanted = marketingForSubject
		:: midBatch -> goto endBatch
		:: late = returned; goto decide
		:: late = returned; isPrepared = true; goto decide
		fi
	}
	atomic {
		wire ! set, wanted, 0, false;
#ifndef OVERTAKES_SET
		dirty = true;
#endif
		uncommitted = true; midBatch = true;
		goto next
	}
endBatch:
	atomic {
		wire ! sync, 0, 0, false;
#ifndef FORGETS_ROLLBACK
		dirty = dirty || uncommitted;
#endif
		midBatch = false;
		goto next
	}
decide:
	if
	:: atomic { dirty && drained && skipping -> goto next }
	:: atomic { dirty && drained && !skipping -> known = current; dirty = false; uncommitted = midBatch }
	:: atomic { dirty && midBatch -> /* it foresees the claim, rightly or not */
		if
		:: known = contractual
		:: known = marketing
		:: known = marketingForSubject
		fi;
#ifndef OMITS_GUARD
		wire ! guard, known, 0, false;
#endif
		dirty = false; uncommitted = true
	}
	:: !dirty
	fi;
	if
	:: atomic { known == contractual -> needed = plain; permitted = true }
	:: atomic { known == marketing -> needed = filtered; permitted = true }
	:: atomic { known == marketingForSubject && isPrepared && !midBatch && drained -> needed = checksInline; permitted = true }
	:: atomic { known == marketingForSubject -> needed = filtered; permitted = true } /* by a lookup of any age */
#if defined(LOOKS_UP_EARLY)
	:: atomic { known == marketingForSubject -> needed = own; permitted = consent }
#elif defined(CACHES_CONSENT)
	:: atomic { known == marketingForSubject && drained -> needed = own; permitted = cached[0] }
#else
	:: atomic { known == marketingForSubject && drained -> needed = own; permitted = consent }
#endif
	fi;
	if
	:: atomic { !permitted -> wire ! standIn, 0, 0, false; midBatch = true; goto next }
	:: atomic { permitted && !isPrepared -> wire ! execute, known, needed, late; midBatch = true; goto next }
	:: permitted && isPrepared
	fi;
#ifndef DECIDES_AT_PARSE
#ifndef BELIEVES_REPREPARE
	if
	:: atomic { reprepared && drained -> sent = held; reprepared = false }
	:: !reprepared
	fi;
#endif
	if
	:: atomic { sent != needed -> wire ! parse, 0, needed, false; sent = needed; reprepared = true }
	:: sent == needed
	fi;
#else
	if
	:: atomic { !reprepared -> wire ! parse, 0, needed, false; reprepared = true }
	:: reprepared
	fi;
#endif
	atomic { wire ! execute, known, prepared, late; midBatch = true; goto next }
}

active proctype OtherProxy() {
	bool late, permitted, servedAfterWithdrawal;
	do
	:: late = returned;
#ifdef CACHES_CONSENT
		permitted = cached[1];
#else
		permitted = consent; /* by a lookup, or by the statement's own filter or inline check */
#endif
		atomic { servedAfterWithdrawal = late && permitted; assert(!servedAfterWithdrawal); late = false; permitted = false }
	od
}
