package folder

import "time"

const (
	backupFile    = "BACKED-UP"
	backupPattern = "a backup of this node was written at Unix time %d\n"
)

// NoteBackup remembers that a backup of this node has been written.
func (f *Folder) NoteBackup(at time.Time) error {
	f.lastBackup.Store(at.Unix())
	return f.writeNumber(backupFile, backupPattern, int(at.Unix()))
}

// LastBackup returns the Unix time of the last NoteBackup, or 0. It never waits for the disk.
func (f *Folder) LastBackup() int64 { return f.lastBackup.Load() }

func (f *Folder) loadBackupTime() {
	at, _ := f.readNumber(backupFile, backupPattern) // If it cannot be read, the doctor only asks for another backup.
	f.lastBackup.Store(int64(at))
}
