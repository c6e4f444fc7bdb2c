# A cluster of the released program, which is ./old-repnode.
(umask 077; ./old-repnode secret new > secret)
export REPNODE_SECRET_FILE=$PWD/secret REPNODE_ADDR=127.0.0.1:7401,127.0.0.1:7402,127.0.0.1:7403
./old-repnode serve --dir n1 --name n1 --listen 127.0.0.1:7401 --bootstrap --suffix dc=example,dc=com & n1=$!
./old-repnode serve --dir n2 --name n2 --listen 127.0.0.1:7402 --join $REPNODE_ADDR & n2=$!
./old-repnode serve --dir n3 --name n3 --listen 127.0.0.1:7403 --join $REPNODE_ADDR & n3=$!
./old-repnode status --wait 60s --members 3
printf 'dn: dc=example,dc=com\nobjectClass: domain\n' | ./old-repnode apply - --ack all
