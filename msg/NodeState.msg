# What a node tells the others of itself. It is latched, and sent again whenever it changes.

string role               # tracker, estimator, player or recorder
string[] setting_names    # The settings that it runs with, for the result folder,
string[] setting_values   # as a command line would give them.
string[] notes            # What it has noticed of the camera or the gyro.
string[] heard_roles      # The recorder's: the nodes that it has heard, for which the player waits.
int64 last_gyro_stamp_ns  # The player's: no frame needs to wait for a later sample. 0 if none.
