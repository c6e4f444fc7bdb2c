# The README uses the default address, which may be taken here.
export REPNODE_ADDR=127.0.0.1:7400 REPNODE_LISTEN=127.0.0.1:7400
