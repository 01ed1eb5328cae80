package tasks

// Size is the number of bytes in the tasks that the listing holds.
func (l *Listing) Size() (bytes int64) {
	for _, task := range l.list.Tasks {
		bytes += int64(len(task.Raw))
	}
	return bytes
}
