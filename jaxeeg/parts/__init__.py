"""The door for networks, front ends, learners, optimisers and losses: ours and a user's alike."""
