"""Who is asking: logins, and the HTTP exchange that proves one."""
