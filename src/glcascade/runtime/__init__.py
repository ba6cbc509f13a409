"""What the machine needs: compiling, threads, memory and limits on size. Nothing here knows of cascades."""
