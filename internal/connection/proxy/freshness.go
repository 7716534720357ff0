package proxy

// freshness says whether something that was read from the server, the settings or the schema, still holds.
// A change outdates it twice: when it is made, and when its transaction ends and may undo it.
type freshness struct {
	dirty       bool // it must be read again
	uncommitted bool // it was changed in a transaction whose end has not been seen
	inBlock     bool // that transaction is an explicit one, which only a statement can end
}

func (f *freshness) noteChange()         { f.dirty, f.uncommitted = true, true }
func (f *freshness) noteTransactionEnd() { f.dirty, f.inBlock = f.dirty || f.uncommitted, false }
func (f *freshness) noteDeferredRun()    { f.dirty = f.dirty || f.uncommitted }
func (f *freshness) noteBatchEnd()       { f.dirty = f.dirty || f.uncommitted && !f.inBlock }

// noteIdle follows the server's word that no transaction is open. One more read will then do, even within the next.
func (f *freshness) noteIdle() { *f = freshness{dirty: f.dirty || f.uncommitted} }

// holdUntilTransactionEnd has something read again after the open transaction, though nothing has changed.
func (f *freshness) holdUntilTransactionEnd(server *backend) {
	f.uncommitted, f.inBlock = true, !server.midBatch && server.conn.TxStatus() == inBlock
}

func (f *freshness) noteRead(server *backend) {
	status := server.conn.TxStatus()
	f.dirty, f.inBlock = false, !server.midBatch && status == inBlock
	f.uncommitted = f.uncommitted && (server.midBatch || status != idle)
}
